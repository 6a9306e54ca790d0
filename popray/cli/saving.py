"""Where a plan goes: settled before the work starts, so that a long run is not lost at its end."""

import argparse
from pathlib import Path
from typing import Any

from popray.errors import InputError, PoprayError
from popray.formats.folders import check_writable
from popray.formats.runs import RUN, RUNS, Planned, new_run_folder, write_result


class Destination:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._out: Path | None = arguments.out
        self._format: str = arguments.format
        self._force: bool = arguments.force
        self._name: str = arguments.instance.absolute().name.strip(".") or "run"
        if self._out is None:
            check_writable(RUNS)
        else:
            RUN.check(self._out, self._force)

    def save(self, result: Planned) -> dict[str, Any]:
        """Write the result and return its summary."""
        if self._out is None:
            return self._save_under_runs(result)
        try:
            return write_result(result, self._out, self._format, self._force)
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
