"""The commands that trials time. Each runs in a process of its own, so that none inherits from another."""

import compileall
import json
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from benchmarks.journal import Figures
from benchmarks.processes import ROOT, supervise

CORES = 2  # that every figure is measured on

_making = threading.Lock()


@dataclass(frozen=True)
class Made:
    """An instance that a popray command makes, when it is first needed."""

    folder: Path
    command: tuple[object, ...]

    def __str__(self) -> str:
        with _making:
            if not self.folder.exists():
                partial = self.folder.with_name(f"{self.folder.name}.partial")
                shutil.rmtree(partial, ignore_errors=True)
                popray(*self.command, "--format=parquet", "--out", partial)
                partial.rename(self.folder)
        return str(self.folder)


def generated(results: Path, name: str, flags: str) -> Made:
    return Made(results / "instances" / name, ("generate", "--seed=1", *flags.split()))


def python(*words: object, environment: dict[str, str] | None = None) -> Figures:
    """The JSON that a module prints, with the `wall_seconds` and `peak_mb` of its process."""
    ended = supervise([sys.executable, "-m", *map(str, words)], environment=environment)
    return json.loads(ended.out) | {"wall_seconds": ended.seconds, "peak_mb": ended.peak_mb}


def popray(*words: object, environment: dict[str, str] | None = None) -> Figures:
    return python("popray", *words, "--json", environment=environment)


def call(function: Callable[..., Figures], *arguments: Any) -> Figures:
    """The arguments travel as JSON, in which a path becomes text."""
    return python(
        "benchmarks.call", function.__module__, function.__name__, json.dumps(arguments, default=str)
    )


def search(*words: object) -> Figures:
    """The summary of a command that writes a run, with `trace`: the seconds and cost of each best plan."""
    with tempfile.TemporaryDirectory() as out:
        summary = python(*words, f"--out={out}", "--json")
        table = pq.read_table(Path(out, "trace.parquet"), columns=["seconds", "cost", "event"])
    rows = np.column_stack([table["seconds"].to_numpy(), table["cost"].to_numpy()])
    start = rows[table["event"].to_pylist().index("start"), 0]
    return summary | {"trace": rows[np.diff(rows[:, 1], prepend=np.inf) < 0].tolist(), "start_seconds": start}


def solve(instance: Path | Made, *flags: object) -> Figures:
    return search("popray", "solve", instance, *flags)


def bound(instance: Path | Made, seconds: float) -> Figures:
    return popray("bound", instance, f"--time-limit={seconds}")


def compile_kernels() -> None:
    """No timed run may pay for compiling, to machine code or to Python's bytecode."""
    for package in ("popray", "benchmarks"):
        compileall.compile_dir(ROOT / package, quiet=1)
    solve(ROOT / "instances/catalogue-8", "--max-subproblems=1", "--workers=1")
    search("popray", "pmedian", ROOT / "instances/samples/cities.csv", "-p2")
    with tempfile.TemporaryDirectory() as out:
        popray(
            "replay", ROOT / "instances/samples/monday.log.gz", "--warm-up=6h", "--every=6h", f"--out={out}"
        )
