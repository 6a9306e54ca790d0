"""An experiment's folder, local or at a URI: its layout, and reading and writing its runs."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from popray.common.locks import lock_if_possible
from popray.errors import InputError, PoprayError
from popray.experiments.design import RunKey
from popray.io.folders.output import check_writable, write_summary
from popray.io.folders.remote import (
    URI_REMEDY,
    contains,
    local_copy,
    names_in,
    remove,
    replacing_files,
    writing_file,
)
from popray.io.folders.report_files import REPORT, is_report
from popray.io.folders.uris import Location
from popray.io.input_errors import as_input_error
from popray.io.instance.generated import GENERATED
from popray.io.instance.settings_file import require_known_format
from popray.io.tables.writer import write_csv
from popray.solving.folder import RUN, SOLUTION, TRACE, Savable, read_trace, write_run

MANIFEST = "experiment.json"
EXPERIMENT_FORMAT = 1
_RUN_FILES = RUN.files | SOLUTION.files
_MAX_NAME_LENGTH = 80


def folder_name(name: str) -> str:
    """The name itself if it is a safe folder name everywhere, and otherwise a sanitised form with a hash."""
    plain = re.sub(r"[^A-Za-z0-9_.-]|^[.-]|\.$", "_", name)[:_MAX_NAME_LENGTH]
    return name if plain == name else f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def run_path(run: RunKey) -> PurePosixPath:
    return PurePosixPath("runs", folder_name(run.instance), folder_name(run.setting), f"seed-{run.seed}")


def error_path(run: RunKey) -> PurePosixPath:
    return PurePosixPath(f"{run_path(run)}.error.txt")


def best_path(instance: str) -> PurePosixPath:
    return PurePosixPath("best", folder_name(instance))


def instance_path(instance: str) -> PurePosixPath:
    return PurePosixPath("instances", folder_name(instance))


def start_path(instance: str) -> PurePosixPath:
    return PurePosixPath("starts", f"{folder_name(instance)}.npz")


def is_complete_run(names: set[str]) -> bool:
    tables = {name.partition(".")[0] for name in names & _RUN_FILES}
    return RUN.marker in names and (tables >= set(RUN.tables) or tables >= {"solution", "trace"})


def runs_of(manifest: Mapping[str, Any]) -> list[RunKey]:
    """All the runs that a manifest lists, in the order of the tables."""
    return [
        RunKey(instance, name, seed)
        for instance in manifest["instances"]
        for name, setting in manifest["settings"].items()
        if instance in setting["starts"]
        for seed in setting["seeds"]
    ]


def label_of(manifest: Mapping[str, Any], run: RunKey) -> dict[str, Any]:
    """The "experiment" entry of a run's summary: its key, and every input that its result depends on."""
    setting = manifest["settings"][run.setting]
    entries = {"definition": manifest["instances"][run.instance], "setting_definition": setting}
    return run._asdict() | {
        "fingerprint": manifest["instances"][run.instance]["fingerprint"],
        "values": setting["values"],
        "start": setting["starts"][run.instance],
        **{key: entry["definition"] for key, entry in entries.items() if "definition" in entry},
    }


def is_cdn(entry: Mapping[str, Any]) -> bool:
    """Whether an instance in a manifest, or a run's row, is a network and not another problem."""
    return "servers" in entry


def size_of(entry: Mapping[str, Any]) -> int:
    return int(entry["servers" if is_cdn(entry) else "parts"])


class ExperimentFolder:
    def __init__(self, place: Location) -> None:
        self.place = place

    def at(self, path: PurePosixPath | str) -> Location:
        return self.place / str(path)

    def names(self, path: PurePosixPath) -> set[str]:
        return names_in(self.at(path))

    def manifest(self) -> dict[str, Any] | None:
        """None if the folder is new or empty. Raises InputError if it holds anything but an experiment."""
        remedy = "Choose another folder." if isinstance(self.place, Path) else URI_REMEDY
        with as_input_error(f"cannot use {self.place}", remedy):
            names = {name for name in names_in(self.place) if not name.startswith(".")} - {"Thumbs.db"}
        if not names:
            return None
        found = self._read_json(self.place, MANIFEST) if MANIFEST in names else None
        if found is None or found.get("written_by") != "popray":
            raise InputError(
                f'{self.place} holds "{min(names)}", and no {MANIFEST} of popray\'s. '
                "popray never overwrites such a folder: choose a new or empty one."
            )
        require_known_format(found.get("format"), f"{self.at(MANIFEST)}: ")
        return found

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep a second command from making the same runs here. A folder at a URI cannot be locked."""
        check_writable(self.place)
        if not isinstance(self.place, Path):
            yield
            return
        self.place.resolve().mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                stack.enter_context(lock_if_possible(self.place / ".lock", timeout=1))
            except TimeoutError:
                raise InputError(
                    f"Another popray is at work in {self.place}. Wait for it, or choose another folder."
                ) from None
            yield

    @contextmanager
    def reporting_write_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise PoprayError(
                f"cannot write to {self.place}: {error.strerror or error}. The saved runs are kept, "
                "and the same command continues from them."
            ) from error

    def initialise(
        self,
        manifest: Mapping[str, Any],
        outdated: Iterable[RunKey],
        writers: Mapping[str, Callable[[Location], object]],
    ) -> None:
        """Write the manifest and delete the outdated runs.

        `writers` save the instances that have no folder of their own, so that their plans can be checked.
        """
        before, now = (self.manifest() or {}).get("instances", {}), manifest["instances"]
        text = json.dumps({"format": EXPERIMENT_FORMAT, "written_by": "popray", **manifest}, indent=2) + "\n"
        if not before:  # marks the folder as an experiment's, even if what follows fails
            self.write_text(MANIFEST, text)
        for run in outdated:
            self.delete_run(run)
        for name, write in writers.items():
            is_same = before.get(name, {}).get("fingerprint") == now[name]["fingerprint"]
            if not (is_same and self.has(instance_path(name) / GENERATED.marker)):
                write(self.at(instance_path(name)))
        self.write_text(MANIFEST, text)

    def write_rows(self, name: str, rows: list[dict[str, Any]], schema: pa.Schema) -> pa.Table:
        with self.writing(name) as file:
            write_csv(table := pa.Table.from_pylist(rows, schema), file)
        return table

    def write_text(self, path: PurePosixPath | str, text: str) -> None:
        with self.writing(path) as file:
            file.write_text(text, encoding="utf-8", errors="backslashreplace")

    def writing(self, path: PurePosixPath | str) -> AbstractContextManager[Path]:
        """Yields a local file to write, which then atomically replaces the one at `path`."""
        return writing_file(self._parent(PurePosixPath(path)), PurePosixPath(path).name)

    def summary(self, path: PurePosixPath) -> dict[str, Any] | None:
        """The summary of the run at `path`, or None if no complete run is there."""
        if not is_complete_run(self.names(path)):
            return None
        summary = self._read_json(self.at(path), RUN.marker)
        return summary if summary is not None and "experiment" in summary else None

    def trace(self, run: RunKey) -> pa.Table:
        if (trace := read_trace(place := self.at(run_path(run)))) is None:
            raise InputError(f"{place / TRACE} is gone. The same command makes that run again.")
        return trace

    def error(self, run: RunKey) -> str:
        path = error_path(run)
        with local_copy(self.at(path.parent), [path.name]) as local:
            return (local / path.name).read_text(encoding="utf-8", errors="replace").strip()

    def has(self, path: PurePosixPath) -> bool:
        return contains(self._parent(path), path.name)

    def save(self, run: RunKey, result: Savable, label: dict[str, Any], format: str) -> dict[str, Any]:
        self.delete_run(run)
        return write_run(result, self.at(run_path(run)), format, True, {"experiment": label})

    def save_error(self, run: RunKey, error: str) -> None:
        self.delete_run(run)
        self.write_text(error_path(run), error.rstrip() + "\n")

    def delete_run(self, run: RunKey) -> None:
        path = run_path(run)
        self.clear(path)
        remove(self.at(path.parent), error_path(run).name)

    def clear(self, path: PurePosixPath) -> None:
        """Remove a run's files and report. The summary goes first, so a partial run never looks whole."""
        if self._has_report(path):
            remove(self.at(path), REPORT)
        for name in sorted(self.names(path) & _RUN_FILES, key=lambda name: name != RUN.marker):
            remove(self.at(path), name)

    def copy_run(self, run: RunKey, path: PurePosixPath) -> None:
        summary, existing = self.summary(run_path(run)), self.summary(path)
        assert summary is not None
        summary["folder"] = str(self.at(path))
        if summary == existing:
            return
        outdated = _RUN_FILES | ({REPORT} if self._has_report(path) else set())
        with (
            local_copy(self.at(run_path(run)), _RUN_FILES) as source,
            replacing_files(self.at(path), lambda: outdated, RUN.marker) as staging,
        ):
            for name in set(os.listdir(source)) & _RUN_FILES:
                shutil.copyfile(source / name, staging / name)
            write_summary(summary, staging / RUN.marker)

    def _has_report(self, path: PurePosixPath) -> bool:
        return isinstance(place := self.at(path), Path) and is_report(place / REPORT)

    def _parent(self, path: PurePosixPath) -> Location:
        return self.at(path.parent) if path.parent.name else self.place

    @staticmethod
    def _read_json(place: Location, name: str) -> dict[str, Any] | None:
        """None if the file is damaged. A failed download raises, or a finished run would seem lost."""
        with local_copy(place, [name]) as local, suppress(OSError, ValueError):
            found = json.loads((local / name).read_bytes())
            return found if isinstance(found, dict) else None
        return None
