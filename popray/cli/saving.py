"""Where a plan goes: settled before the work starts, so that a long run is not lost at its end."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any

from popray.errors import InputError, PoprayError
from popray.formats.checkpoints import CHECKPOINT, CheckpointFile
from popray.formats.folders import check_writable
from popray.formats.runs import RUN, RUNS, Planned, new_run_folder, write_result


class Destination:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._out: Path | None = arguments.out
        self._format: str = arguments.format
        self._resume: bool = getattr(arguments, "resume", False)
        self._force: bool = arguments.force or self._resume
        self._checkpointed = False  # the folder's checkpoint is this run's
        self._made = False
        self._name: str = arguments.instance.absolute().name.strip(".") or "run"
        if self._out is None:
            if self._resume:
                raise InputError("--resume needs the folder of the run to go on with: give it as --out.")
            check_writable(RUNS)
        else:
            RUN.check(self._out, self._force)

    def checkpoints(self) -> CheckpointFile:
        """Where the run keeps its checkpoint. Without --out, this settles the new folder."""
        if self._out is None:
            self._out, self._made = new_run_folder(self._name), True
        return CheckpointFile(self._out / CHECKPOINT, lambda: setattr(self, "_checkpointed", True))

    def abandon(self) -> None:
        """Leave no empty folder behind."""
        if self._made and self._out is not None:
            with suppress(OSError):
                self._out.rmdir()

    def save(self, result: Planned) -> dict[str, Any]:
        """Write the result and return its summary."""
        if self._out is None:
            return self._save_under_runs(result)
        try:
            # A folder that holds only this run's checkpoint is not an earlier run.
            only_ours = self._checkpointed and not (self._out / RUN.marker).exists()
            summary = write_result(result, self._out, self._format, self._force or only_ours)
            if not (self._checkpointed or self._resume):
                (self._out / CHECKPOINT).unlink(missing_ok=True)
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

    def _save_under_runs(self, result: Planned) -> dict[str, Any]:
        try:
            return write_result(result, new_run_folder(self._name), self._format)
        except (InputError, OSError) as error:
            raise PoprayError(f"the plan could not be saved under {RUNS}/: {error}") from error
