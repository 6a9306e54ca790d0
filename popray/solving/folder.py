"""A run's output folder: its solution, its trace and its summary."""

import os
import time
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, Protocol

import pyarrow as pa
import pyarrow.parquet as pq

from popray.errors import InputError
from popray.io.folders.output import FolderKind, is_our_summary, write_summary
from popray.io.folders.remote import local_copy
from popray.io.folders.uris import Location, PathLike, Uri, parse_location
from popray.io.tables.writer import require_format, write_table
from popray.popmusic.trace import SCHEMA
from popray.solving.checkpoint.file import CHECKPOINT, is_checkpoint

RUNS = Path("runs")
TRACE, SOLUTION_FILE, SOLUTION_PICTURE = "trace.parquet", "solution.sol", "solution.png"


class Savable(Protocol):
    """What `solve`, `route` or `optimise` returns. It may also have a `trace`."""

    @property
    def _folder_kind(self) -> FolderKind: ...

    def summary(self) -> dict[str, Any]: ...

    def _write(self, folder: Path, format: str) -> None: ...


RUN = FolderKind(
    "an earlier run",
    ("placement", "deliveries", "trace"),
    "summary.json",
    is_our_summary,
    progress_files={CHECKPOINT: is_checkpoint},
)

SOLUTION = replace(
    RUN,
    tables=("solution", "medians", "assignments", "trace"),
    endings=("csv", "parquet", "npz"),
    listed_files=(SOLUTION_FILE, SOLUTION_PICTURE),
)


def write_result(
    result: Savable, folder: PathLike, format: str = "parquet", force: bool = False
) -> dict[str, Any]:
    """Save what `solve`, `route` or `optimise` returned, as the command line does, and return its summary.

    An earlier run is replaced only with `force`, and any other files never: both raise InputError.
    """
    return write_run(result, folder, format, force, {})


def write_run(
    result: Savable,
    folder: PathLike,
    format: str,
    force: bool,
    extra: dict[str, Any],
    keeps_checkpoint: bool = True,
) -> dict[str, Any]:
    """As `write_result`, with `extra` added to the summary."""
    require_format(format)
    place = parse_location(folder)
    shown = folder if isinstance(folder, str) and not isinstance(place, Uri) else str(place)
    summary = with_instance_path(result.summary() | extra | {"folder": shown, "written_by": "popray"})
    trace: pa.Table | None = getattr(result, "trace", None)
    with result._folder_kind.writing(place, force, keeps_checkpoint) as staging:
        result._write(staging, format)
        if trace is not None:
            write_table(trace, staging, "trace", "parquet")
        write_summary(summary, staging / RUN.marker)
    return summary


def with_instance_path(summary: dict[str, Any]) -> dict[str, Any]:
    """Add the instance's absolute path to a summary, if the instance is a folder on this machine."""
    others, named = {key: summary[key] for key in summary if key != "instance_path"}, summary.get("instance")
    return others | ({"instance_path": os.path.abspath(named)} if named and os.path.exists(named) else {})


def read_trace(place: Location) -> pa.Table | None:
    """A run's trace. None for a plan that has none."""
    with local_copy(place, [TRACE]) as local:
        try:
            with (local / TRACE).open("rb") as file:
                return pq.ParquetFile(file).read(use_threads=False).select(SCHEMA.names)
        except FileNotFoundError:
            return None
        except (OSError, KeyError, pa.ArrowException) as error:
            raise InputError(
                f"{local / TRACE} is damaged. Delete it; an experiment then makes that run again."
            ) from error


def new_run_folder(name: str) -> Path:
    """Make an empty folder under runs/. Creating it reserves the name against simultaneous runs."""
    RUNS.mkdir(exist_ok=True)
    stem = f"{name[:40]}-{time.strftime('%Y%m%d-%H%M%S')}"
    folder, numbers = RUNS / stem, count(2)
    while True:
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        folder = RUNS / f"{stem}-{next(numbers)}"
