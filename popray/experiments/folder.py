"""An experiment's folder, here or at a URI: where each thing lies, and which runs it has."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa
from filelock import FileLock, Timeout

from popray.errors import InputError
from popray.experiments.design import Run
from popray.io.folders.atomic import remove_leftovers, write_atomically
from popray.io.folders.output import check_writable
from popray.io.folders.remote import CHECK_THE_URI, holds, names_in, readable, remove, writable
from popray.io.folders.uris import Place
from popray.io.instance.generated import GENERATED
from popray.io.instance.settings_file import require_known_format
from popray.run.folder import RUN, SOLUTION, TRACE, Savable, read_trace, write_run

MANIFEST = "experiment.json"
EXPERIMENT_FORMAT = 1
_RUN_FILES = RUN.files | SOLUTION.files
_LONGEST_NAME = 80


def folder_name(name: str) -> str:
    """The name itself if any system can have a folder called so, and otherwise something like it."""
    plain = re.sub(r"[^A-Za-z0-9_.-]|^[.-]|\.$", "_", name)[:_LONGEST_NAME]
    return name if plain == name else f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def path_of(run: Run) -> PurePosixPath:
    return PurePosixPath("runs", folder_name(run.instance), folder_name(run.setting), f"seed-{run.seed}")


def error_path(run: Run) -> PurePosixPath:
    return PurePosixPath(f"{path_of(run)}.error.txt")


def best_path(instance: str) -> PurePosixPath:
    return PurePosixPath("best", folder_name(instance))


def instance_path(instance: str) -> PurePosixPath:
    return PurePosixPath("instances", folder_name(instance))


def start_path(instance: str) -> PurePosixPath:
    return PurePosixPath("starts", f"{folder_name(instance)}.npz")


def is_whole_run(names: set[str]) -> bool:
    tables = {name.partition(".")[0] for name in names & _RUN_FILES}
    return RUN.marker in names and (tables >= set(RUN.tables) or tables >= {"solution", "trace"})


def runs_of(manifest: Mapping[str, Any]) -> list[Run]:
    """In the order of the tables."""
    return [
        Run(instance, name, seed)
        for instance in manifest["instances"]
        for name, setting in manifest["settings"].items()
        if instance in setting["starts"]
        for seed in setting["seeds"]
    ]


def label_of(manifest: Mapping[str, Any], run: Run) -> dict[str, Any]:
    """What a run's summary says of its place in the experiment, and of all that its result depends on."""
    setting = manifest["settings"][run.setting]
    return run._asdict() | {
        "fingerprint": manifest["instances"][run.instance]["fingerprint"],
        "values": setting["values"],
        "start": setting["starts"][run.instance],
    }


class Folder:
    def __init__(self, place: Place) -> None:
        self.place = place

    def at(self, path: PurePosixPath | str) -> Place:
        return self.place / str(path)

    def names(self, path: PurePosixPath) -> set[str]:
        return names_in(self.at(path))

    def manifest(self) -> dict[str, Any] | None:
        """None if the folder is new or empty. Raises InputError if it holds anything but an experiment."""
        try:
            names = {name for name in names_in(self.place) if not name.startswith(".")} - {"Thumbs.db"}
        except OSError as error:
            remedy = "Choose another folder." if isinstance(self.place, Path) else CHECK_THE_URI
            raise InputError(f"cannot use {self.place}: {error.strerror}. {remedy}") from error
        if not names:
            return None
        found = self._json(self.place, MANIFEST) if MANIFEST in names else None
        if found is None or found.get("written_by") != "popray":
            raise InputError(
                f'{self.place} holds "{min(names)}", and no {MANIFEST} of popray\'s. '
                "popray never overwrites such a folder: choose a new or empty one."
            )
        require_known_format(found.get("format"), f"{self.at(MANIFEST)}: ")
        return found

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Two commands in one folder would make the same runs. At a URI nothing can tell."""
        check_writable(self.place)
        if not isinstance(self.place, Path):
            yield
            return
        self.place.resolve().mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.place / ".lock")
        try:
            lock.acquire(timeout=1)
        except Timeout:
            raise InputError(
                f"Another popray is at work in {self.place}. Wait for it, or choose another folder."
            ) from None
        except NotImplementedError:  # some network file systems have no locks
            pass
        try:
            yield
        finally:
            lock.release()

    def lay_out(
        self,
        manifest: Mapping[str, Any],
        outdated: Iterable[Run],
        writers: Mapping[str, Callable[[Place], object]],
    ) -> None:
        """`writers` save the instances that have no folder of their own, so that plans can be checked."""
        before, now = (self.manifest() or {}).get("instances", {}), manifest["instances"]
        if not before:
            self.write_manifest(manifest)  # from here on, the folder is known for an experiment's
        for run in outdated:
            self.forget(run)
        for name, write in writers.items():
            is_same = before.get(name, {}).get("fingerprint") == now[name]["fingerprint"]
            if not (is_same and self.has(instance_path(name) / GENERATED.marker)):
                write(self.at(instance_path(name)))
        self.write_manifest(manifest)

    def write_manifest(self, manifest: Mapping[str, Any]) -> None:
        whole = {"format": EXPERIMENT_FORMAT, "written_by": "popray", **manifest}
        self.write_text(MANIFEST, json.dumps(whole, indent=2) + "\n")

    def write_text(self, path: PurePosixPath | str, text: str) -> None:
        with self.writing(path) as file:
            file.write_text(text, encoding="utf-8", errors="backslashreplace")

    @contextmanager
    def writing(self, path: PurePosixPath | str) -> Iterator[Path]:
        """Give a local file to write, which then takes the place of the one at `path`."""
        path = PurePosixPath(path)
        with writable(self._parent(path), ()) as local:
            local.mkdir(parents=True, exist_ok=True)
            remove_leftovers(local / path.name)
            with write_atomically(local / path.name) as temporary:
                yield temporary

    def summary(self, path: PurePosixPath) -> dict[str, Any] | None:
        """Of the run that lies there, if it is whole."""
        if not is_whole_run(self.names(path)):
            return None
        summary = self._json(self.at(path), RUN.marker)
        return summary if summary is not None and "experiment" in summary else None

    def trace(self, run: Run) -> pa.Table:
        if (trace := read_trace(place := self.at(path_of(run)))) is None:
            raise InputError(f"{place / TRACE} is gone. The same command makes that run again.")
        return trace

    def error(self, run: Run) -> str:
        path = error_path(run)
        with readable(self.at(path.parent), [path.name]) as local:
            return (local / path.name).read_text(encoding="utf-8", errors="replace").strip()

    def has(self, path: PurePosixPath) -> bool:
        return holds(self._parent(path), path.name)

    def save(self, run: Run, result: Savable, label: dict[str, Any], format: str) -> dict[str, Any]:
        self.forget(run)
        return write_run(result, self.at(path_of(run)), format, True, {"experiment": label})

    def save_error(self, run: Run, error: str) -> None:
        self.forget(run)
        self.write_text(error_path(run), error.rstrip() + "\n")

    def forget(self, run: Run) -> None:
        path = path_of(run)
        self.clear(path)
        remove(self.at(path.parent), error_path(run).name)

    def clear(self, path: PurePosixPath) -> None:
        """Remove a run's files, and no others. Without its summary, what is left is never taken for a run."""
        for name in sorted(self.names(path) & _RUN_FILES, key=lambda name: name != RUN.marker):
            remove(self.at(path), name)

    def copy(self, run: Run, path: PurePosixPath) -> None:
        summary, there = self.summary(path_of(run)), self.summary(path)
        assert summary is not None
        summary["folder"] = str(self.at(path))
        if summary == there:
            return
        with (
            readable(self.at(path_of(run)), _RUN_FILES) as source,
            writable(self.at(path), _RUN_FILES, RUN.marker) as target,
        ):
            self.clear(path)
            target.mkdir(parents=True, exist_ok=True)
            for name in set(os.listdir(source)) & _RUN_FILES - {RUN.marker}:
                shutil.copyfile(source / name, target / name)
            with write_atomically(target / RUN.marker) as temporary:
                temporary.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")

    def _parent(self, path: PurePosixPath) -> Place:
        return self.at(path.parent) if path.parent.name else self.place

    @staticmethod
    def _json(place: Place, name: str) -> dict[str, Any] | None:
        """None if it is damaged. A failed download raises, or a finished run would be taken for lost."""
        with readable(place, [name]) as local, suppress(OSError, ValueError):
            found = json.loads((local / name).read_bytes())
            return found if isinstance(found, dict) else None
        return None
