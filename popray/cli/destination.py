"""Where a plan goes: settled before the work starts, so that a long run is not lost at its end."""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from popray.errors import InputError, PoprayError
from popray.io.folders.output import FolderKind, check_writable
from popray.io.folders.remote import holds, remove
from popray.io.folders.uris import Place, Uri
from popray.run.checkpoint.file import CHECKPOINT, CheckpointFile, remote_checkpoint_file
from popray.run.folder import RUN, RUNS, Savable, new_run_folder, write_result


def run_name(instance: Place) -> str:
    """What a new folder under runs/ is called after."""
    return (instance if isinstance(instance, Uri) else instance.absolute()).name.strip(".") or "run"


@contextmanager
def run_folder(out: Place | None, name: str) -> Iterator[Place]:
    """Give `out`, or else a new folder under runs/, which goes again if nothing is put in it."""
    if out is not None:
        yield out
        return
    check_writable(RUNS)
    had_runs, folder = RUNS.exists(), new_run_folder(name)
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()
            if not had_runs:
                RUNS.rmdir()


class Destination:
    def __init__(
        self, arguments: argparse.Namespace, kind: FolderKind = RUN, name: str | None = None
    ) -> None:
        self._out: Place | None = arguments.out
        self._format: str = arguments.format
        self.resume: bool = getattr(arguments, "resume", False)
        self._force: bool = arguments.force
        self._checkpointed = False  # the folder's checkpoint is this run's
        self._made, self._had_runs = False, RUNS.exists()
        self._scratch: Path | None = None  # where the checkpoint for a URI is made
        self._name = name or run_name(arguments.instance)
        if self._out is None:
            if self.resume:
                raise InputError("--resume needs the folder of the run to go on with: give it as --out.")
            check_writable(RUNS)
        else:
            # Without a checkpoint there is nothing to go on with, and a plan there is some other run's.
            self._force = self._force or (self.resume and holds(self._out, CHECKPOINT))
            kind.check(self._out, self._force)

    def checkpoints(self) -> CheckpointFile:
        """Where the run keeps its checkpoint. Without --out, this settles the new folder."""
        if self._out is None:
            self._out, self._made = new_run_folder(self._name), True
        if isinstance(self._out, Uri):
            self._scratch = Path(tempfile.mkdtemp(prefix="popray-"))
            return remote_checkpoint_file(self._out, self._scratch, self.resume, self._note_checkpoint)
        return CheckpointFile(self._out / CHECKPOINT, self._note_checkpoint)

    def abandon(self) -> None:
        """Leave no empty or temporary folder behind."""
        if self._scratch is not None:
            shutil.rmtree(self._scratch, ignore_errors=True)
        if self._made and isinstance(self._out, Path):
            with suppress(OSError):
                self._out.rmdir()
                if not self._had_runs:
                    RUNS.rmdir()

    def save(self, result: Savable) -> dict[str, Any]:
        """Write the result and return its summary."""
        if self._out is None:
            return self._save_under_runs(result)
        try:
            # A folder that holds only this run's checkpoint is not an earlier run.
            only_ours = self._checkpointed and not holds(self._out, RUN.marker)
            summary = write_result(result, self._out, self._format, self._force or only_ours)
            if not (self._checkpointed or self.resume):
                remove(self._out, CHECKPOINT)
            return summary
        except InputError as error:  # something else took the folder meanwhile
            problem = str(error)
        except OSError as error:
            problem = f"cannot write to {self._out}: {error.strerror or error}."
        try:
            folder = self._save_under_runs(result)["folder"]
        except PoprayError:
            raise PoprayError(f"{problem} The plan was not saved.") from None
        raise PoprayError(f"{problem} The plan was saved in {folder} instead.")

    def _note_checkpoint(self) -> None:
        self._checkpointed = True

    def _save_under_runs(self, result: Savable) -> dict[str, Any]:
        try:
            return write_result(result, new_run_folder(self._name), self._format)
        except (InputError, OSError) as error:
            raise PoprayError(f"the plan could not be saved under {RUNS}/: {error}") from error
