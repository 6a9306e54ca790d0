"""Output folders: checked before the work starts, and replaced only once the new files are complete.

A folder that contains a user's own files is never overwritten, even with `--force`.
"""

import json
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from popray.errors import InputError
from popray.io.folders.atomic import leftovers
from popray.io.folders.remote import URI_REMEDY, RemoteFolder, local_mirror, replacing_files
from popray.io.folders.replacing import STAGING_PREFIX
from popray.io.folders.report_files import REPORT, is_report
from popray.io.folders.uris import Location, Uri
from popray.io.input_errors import as_input_error

_IGNORED_FILES = {".DS_Store", "Thumbs.db"}  # created by file browsers


@dataclass(frozen=True)
class FolderKind:
    """One kind of folder that popray writes, and how to tell it from a user's own files."""

    noun: str  # for messages, such as "a generated instance"
    tables: tuple[str, ...]
    marker: str  # the file that is written last, so its presence means the folder is complete
    is_ours: Callable[[str], bool]  # whether the marker's text shows that popray wrote it
    # Files from which an interrupted command resumes: name -> whether popray wrote the file.
    progress_files: Mapping[str, Callable[[Path], bool]] = field(default_factory=dict)
    endings: tuple[str, ...] = ("csv", "parquet")
    # From the marker's text, the tables that popray cannot have written beside it.
    absent_tables: Callable[[str], tuple[str, ...]] = lambda text: ()
    # For a local folder: the subfolders that it may have, and the files in each.
    subfolders: Mapping[str, frozenset[str]] = field(default_factory=dict)
    listed_files: tuple[str, ...] = ()  # further files, which are popray's only if the marker names them

    @property
    def files(self) -> set[str]:
        tables = (f"{table}.{ending}" for table in self.tables for ending in self.endings)
        return {self.marker, *self.listed_files, *tables}

    def check(self, folder: Location, force: bool) -> None:
        """Raise `InputError` unless `writing` would be allowed now. Leaves no files behind."""
        self._check_folder(folder, force)
        check_writable(folder)

    @contextmanager
    def writing(self, folder: Location, force: bool, keeps_progress: bool = True) -> Iterator[Path]:
        """Yield an empty staging folder. If the block succeeds, its files replace those of `folder`."""

        def outdated() -> set[str]:
            """The files to replace. Checks the folder again, since another run may have written to it."""
            self._check_folder(folder, force)
            # A report describes the files that are replaced.
            report = [REPORT] if isinstance(folder, Path) and is_report(folder / REPORT) else []
            return {*self.files, *self.subfolders, *report, *(() if keeps_progress else self.progress_files)}

        self.check(folder, force)
        with replacing_files(folder, outdated, self.marker) as staging:
            yield staging

    def _check_folder(self, folder: Location, force: bool) -> None:
        with _refusing(folder):
            if isinstance(folder, Uri):
                self._check_remote(folder, force)
            elif os.path.isdir(os.path.realpath(folder)):
                self._check_contents(folder, force)

    def _check_remote(self, uri: Uri, force: bool) -> None:
        """Run the local check on a mirror of the folder, downloading only the files that it reads."""
        with local_mirror(uri) as mirror:
            remote = RemoteFolder(uri)
            for name, is_file in remote.entries().items():
                if not is_file:
                    (mirror / name).mkdir(exist_ok=True)
                    if name.startswith(STAGING_PREFIX) and self.marker in remote.entries(name):
                        (mirror / name / self.marker).touch()
                elif name in (self.marker, *self.progress_files):
                    remote.download(name, mirror / name)
                else:
                    (mirror / name).touch()
            self._check_contents(mirror, force)

    def _check_contents(self, folder: Path, force: bool) -> None:
        real = folder.resolve()
        names = {name for name in os.listdir(real) if not name.startswith(STAGING_PREFIX)} - _IGNORED_FILES
        names -= {REPORT} if is_report(real / REPORT) else set()
        ours = set()
        for name, is_ours in self.progress_files.items():
            names -= {leftover.name for leftover in leftovers(real / name)}
            ours |= {name} if is_ours(real / name) else set()
        if not names:
            return
        foreign = {name for name in names - ours if not self._may_be_ours(real / name)}
        if not foreign and self.marker in names:
            text = (real / self.marker).read_text(encoding="utf-8", errors="replace")
            absent = self.absent_tables(text)
            foreign = {name for name in names if name.partition(".")[0] in absent}
            foreign |= {name for name in names.intersection(self.listed_files) if f'"{name}"' not in text}
        if foreign or not (names == ours or self._written_by_us(real)):
            raise InputError(
                f'{folder} holds "{min(foreign or names)}", which is not part of {self.noun}. '
                "popray never overwrites such a folder: choose a new or empty one."
            )
        if not force:
            raise InputError(
                f"{folder} already holds {self.noun}. "
                "Choose another folder, or replace it with --force (force=True in Python)"
                + (", or continue it with --resume." if ours else ".")
            )

    def _may_be_ours(self, path: Path) -> bool:
        if path.name in self.subfolders and path.is_dir() and not path.is_symlink():
            return set(os.listdir(path)) - _IGNORED_FILES <= self.subfolders[path.name]
        return path.name in self.files and path.is_file()

    def _written_by_us(self, folder: Path) -> bool:
        marker = folder / self.marker
        if marker.exists():
            return self.is_ours(marker.read_text(encoding="utf-8", errors="replace"))
        # Where files are moved in one by one, an earlier write may have been killed midway.
        return any(folder.glob(f"{STAGING_PREFIX}*/{self.marker}"))


def check_writable(folder: Location) -> None:
    """Try a write in the nearest existing folder: permission bits miss read-only disks and long names."""
    if isinstance(folder, Uri):
        with local_mirror(folder) as local, _refusing(folder):
            RemoteFolder(folder).check_write_access(local)
        return
    with _refusing(folder):
        target = Path(os.path.realpath(folder))
        existing = next(path for path in (target, *target.parents) if os.path.lexists(path))
        with tempfile.TemporaryDirectory(prefix=STAGING_PREFIX, dir=existing) as trial:
            inside = Path(trial, target.relative_to(existing))
            inside.mkdir(parents=True, exist_ok=True)
            (inside / "probe").write_bytes(b"probe")


def _refusing(folder: Location) -> AbstractContextManager[None]:
    remedy = URI_REMEDY if isinstance(folder, Uri) else "Choose another output folder."
    return as_input_error(f"cannot write to {folder}", remedy)


def write_summary(summary: Mapping[str, Any], path: Path) -> None:
    path.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


def is_our_summary(text: str) -> bool:
    try:
        summary = json.loads(text)
    except ValueError:
        return False
    return isinstance(summary, dict) and summary.get("written_by") == "popray"
