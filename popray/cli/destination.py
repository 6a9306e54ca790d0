"""A run's output folder. It is validated before the search, so that a long run is not lost at its end."""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from popray.common.locks import alone_in
from popray.errors import InputError, PoprayError
from popray.io.folders.output import FolderKind, check_writable
from popray.io.folders.remote import contains
from popray.io.folders.uris import Location, Uri
from popray.solving.checkpoint.file import CHECKPOINT, CheckpointFile, remote_checkpoint_file
from popray.solving.folder import RUN, RUNS, Savable, new_run_folder, write_result, write_run


def run_name(instance: Location) -> str:
    """The prefix of a new folder under runs/."""
    return (instance if isinstance(instance, Uri) else instance.absolute()).name.strip(".") or "run"


@contextmanager
def run_folder(out: Location | None, name: str) -> Iterator[Location]:
    """Yield `out`, or else a new folder under runs/, which is removed again if it stays empty."""
    if out is not None:
        yield out
        return
    check_writable(RUNS)
    had_runs, folder = RUNS.exists(), new_run_folder(name)
    try:
        yield folder
    finally:
        _remove_if_empty(folder, had_runs)


def _remove_if_empty(folder: Path, had_runs: bool) -> None:
    with suppress(OSError):
        folder.rmdir()
        if not had_runs:
            RUNS.rmdir()


class Destination:
    def __init__(
        self, arguments: argparse.Namespace, kind: FolderKind = RUN, name: str | None = None
    ) -> None:
        self._out: Location | None = arguments.out
        self._format: str = arguments.format
        self.resume: bool = getattr(arguments, "resume", False)
        self._force: bool = arguments.force
        self._checkpointed = False  # whether this run wrote the folder's checkpoint
        self._cleanup = ExitStack()
        self._name = name or run_name(arguments.instance)
        if self._out is None:
            if self.resume:
                raise InputError("--resume needs the folder of the run to continue: give it as --out.")
            check_writable(RUNS)
        else:
            # --resume implies --force only if there is a checkpoint: otherwise a plan there is another run's.
            self._force = self._force or (self.resume and contains(self._out, CHECKPOINT))
            kind.check(self._out, self._force)

    def checkpoint_file(self) -> CheckpointFile:
        """The run's checkpoint file. Without --out, this creates the new folder under runs/."""
        self._out = self._cleanup.enter_context(run_folder(self._out, self._name))
        if isinstance(self._out, Uri):
            scratch = Path(tempfile.mkdtemp(prefix="popray-"))  # holds the checkpoint before it is uploaded
            self._cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
            return remote_checkpoint_file(self._out, scratch, self.resume, self._on_checkpoint)
        if not self._out.exists():
            self._cleanup.callback(_remove_if_empty, self._out, RUNS.exists())
        self._out.resolve().mkdir(parents=True, exist_ok=True)
        # Two runs that shared a checkpoint would leave one's plan beside the other's state.
        self._cleanup.enter_context(alone_in(self._out, InputError))
        return CheckpointFile(self._out / CHECKPOINT, self._on_checkpoint)

    def clean_up(self) -> None:
        """Remove the temporary folder, and the output folder if this run created it and left it empty."""
        self._cleanup.close()

    def save(self, result: Savable) -> dict[str, Any]:
        """Write the result and return its summary. If --out cannot be written, save under runs/ and raise."""
        if self._out is None:
            return self._save_under_runs(result)
        try:
            # A folder that holds only this run's checkpoint is not an earlier run.
            only_ours = self._checkpointed and not contains(self._out, RUN.marker)
            keeps_checkpoint = self._checkpointed or self.resume
            return write_run(result, self._out, self._format, self._force or only_ours, {}, keeps_checkpoint)
        except InputError as error:  # another process has written to the folder meanwhile
            problem = str(error)
        except OSError as error:
            problem = f"cannot write to {self._out}: {error.strerror or error}."
        try:
            folder = self._save_under_runs(result)["folder"]
        except PoprayError:
            raise PoprayError(f"{problem} The plan was not saved.") from None
        raise PoprayError(f"{problem} The plan was saved in {folder} instead.")

    def _on_checkpoint(self) -> None:
        self._checkpointed = True

    def _save_under_runs(self, result: Savable) -> dict[str, Any]:
        try:
            return write_result(result, new_run_folder(self._name), self._format)
        except (InputError, OSError) as error:
            raise PoprayError(f"the plan could not be saved under {RUNS}/: {error}") from error
