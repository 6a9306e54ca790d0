"""Results, saved a line at a time, so that a measurement can be stopped and continued."""

import json
import platform
import re
import subprocess
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from benchmarks.processes import ROOT
from popray import __version__
from popray.common.cores import usable_cores

Figures = dict[str, Any]  # what one trial measured, as JSON can hold it
Saved = Mapping[str, Figures]  # by the trial's key

_MEASURED_CODE = ("popray", "benchmarks/rival")


class Journal:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / "results.jsonl"
        self._path.touch()
        self._entries: dict[str, dict[str, Any]] = {}
        text = self._path.read_text(encoding="utf-8")
        for line in text.splitlines():
            with suppress(json.JSONDecodeError):  # cut short by an interruption
                entry = json.loads(line)
                self._entries[entry["key"]] = entry
        if text and not text.endswith("\n"):
            self._append("")

    @property
    def figures(self) -> Saved:
        return {key: entry["figures"] for key, entry in self._entries.items() if "figures" in entry}

    def add(self, key: str, figures: Figures, seconds: float) -> None:
        self._save(
            {
                "key": key,
                "code": code_version(),
                "machine": _machine(),
                "seconds": seconds,
                "figures": figures,
            }
        )

    def forget(self, keys: Iterable[str]) -> None:
        """Their lines stay in the file, but no longer count."""
        for key in keys:
            self._save({"key": key})

    def measured_with(self, keys: Iterable[str]) -> str:
        entries = [self._entries[key] for key in keys]
        codes, machines = (dict.fromkeys(entry[name] for entry in entries) for name in ("code", "machine"))
        return f"popray {__version__} at {' and '.join(codes)}, on {'; and on '.join(machines)}."

    def _save(self, entry: dict[str, Any]) -> None:
        self._entries[entry["key"]] = entry
        self._append(json.dumps(entry))

    def _append(self, line: str) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")


@cache
def code_version() -> str:
    """The last commit that changed popray or the rival."""

    def git(*words: str) -> str:
        command = ["git", "-C", str(ROOT), *words, "--", *_MEASURED_CODE]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    try:
        return git("log", "-1", "--format=%h") + ("-edited" if git("status", "--porcelain") else "")
    except (OSError, subprocess.CalledProcessError):
        return "an-unknown-commit"


@cache
def _machine() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = found[1]
    return (
        f"{processor} with {usable_cores()} cores and {psutil.virtual_memory().total / 1e9:.0f} GB "
        f"({platform.system()}, Python {platform.python_version()}, Ray {version('ray')})"
    )
