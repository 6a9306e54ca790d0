"""An experiment's output: runs.csv, all traces in one file, the best plans and the summary tables."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from popray.common.tracebacks import last_line
from popray.errors import InputError
from popray.experiments.design import RunKey
from popray.experiments.folder import (
    EXPERIMENT_FORMAT,
    MANIFEST,
    ExperimentFolder,
    best_path,
    is_cdn,
    run_path,
)
from popray.experiments.run_index import RunIndex
from popray.experiments.table_formats import format_tables
from popray.experiments.tables import SummaryTable, costs_at, marks_for, summary_tables
from popray.io.folders.remote import local_copy
from popray.io.folders.uris import Location, PathLike, parse_location
from popray.popmusic.trace import SCHEMA
from popray.solving.result import gap_to
from popray.solving.settings import Settings

_TRACES = "traces.parquet"
_ROW_GROUP_SIZE = 100_000
_KEY_FIELDS = [("instance", pa.string()), ("setting", pa.string()), ("seed", pa.int64())]
_TRACES_SCHEMA = pa.schema([*_KEY_FIELDS, *SCHEMA])
_TERMS = ("delivery", "backlog", "replication", "storage", "egress")
_RUNS_COLUMNS = {
    **dict.fromkeys(("instance", "setting", "method"), pa.string()),
    "seed": pa.int64(),
    "status": pa.string(),
    **dict.fromkeys(("cost", *_TERMS, "gap", "start_cost", "seconds"), pa.float64()),
    **dict.fromkeys(("subproblems", "servers", "parts", "r"), pa.int64()),
    **dict.fromkeys(("stop", "folder", "error"), pa.string()),
}


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """The runs that an experiment's folder holds, and their tables."""

    _place: Location  # unlike `folder`, a URI here keeps its credentials and query
    runs: pa.Table  # the rows of runs.csv
    best: dict[str, dict[str, Any]]  # by instance: the cheapest run's setting, seed, cost and folder
    _tables: list[SummaryTable]
    _counts: dict[str, int]

    @property
    def folder(self) -> str:
        return str(self._place)

    @property
    def failed(self) -> int:
        return self._counts["failed"]

    @property
    def missing(self) -> int:
        """Runs that have not ended, because the experiment was stopped."""
        return self._counts["missing"]

    def traces(self) -> pa.Table:
        with local_copy(self._place, [_TRACES]) as local, (local / _TRACES).open("rb") as file:
            return pq.read_table(file)

    def tables(self, style: str = "text") -> str:
        """The summary tables as "text", "markdown" or "latex"."""
        return format_tables(self._tables, style)

    def summary(self) -> dict[str, Any]:
        """What `popray experiment --json` prints."""
        failures = [
            {name: row[name] for name in (*RunKey._fields, "error")}
            for row in self.runs.to_pylist()
            if row["status"] == "failed"
        ]
        return {
            "format": EXPERIMENT_FORMAT,
            "folder": self.folder,
            **self._counts,
            "failures": failures,
            "best": self.best,
            "tables": {table.name: table.rows for table in self._tables},
        }

    def __repr__(self) -> str:
        counts = self._counts
        unfinished = "".join(f", {counts[name]:,} {name}" for name in ("failed", "missing") if counts[name])
        return f"<Experiment in {self.folder}: {counts['done']:,} runs done{unfinished}>"


def open_index(folder: PathLike) -> RunIndex:
    """The index of the runs that the latest command in this folder asked for."""
    place = ExperimentFolder(parse_location(folder))
    if (manifest := place.manifest()) is None:
        raise InputError(f"{place.place} has no {MANIFEST}. Give the --out of `popray experiment`.")
    return RunIndex(place, manifest)


def write_results(index: RunIndex) -> Experiment:
    folder, runs = index.folder, write_runs_table(index)
    with _traces_writer(folder) as write:
        tables = tabulate(index, write)
    folder.write_text("tables.md", format_tables(tables, "markdown"))
    folder.write_text("tables.tex", format_tables(tables, "latex"))
    counts = {
        "runs": len(index.runs),
        "done": len(index.finished),
        "reused": index.reused,
        "failed": len(index.errors),
        "missing": index.pending,
    }
    return Experiment(folder.place, runs, _copy_best(index), tables, counts)


def tabulate(index: RunIndex, visit: Callable[[RunKey, pa.Table], None]) -> list[SummaryTable]:
    """Build the summary tables. Each finished run's trace is read once, and also passed to `visit`."""
    marks, at_marks = marks_for(index), {}
    for run in filter(index.finished.__contains__, index.runs):
        visit(run, trace := index.folder.trace(run))
        limit = index.manifest["settings"][run.setting]["values"].get("time_limit")
        at_marks[run] = costs_at(trace, marks, limit)
    return summary_tables(rows_of(index), marks, at_marks)


def rows_of(index: RunIndex) -> list[dict[str, Any]]:
    return [_row(index, run) for run in index.runs if run in index.finished or run in index.errors]


def write_runs_table(index: RunIndex) -> pa.Table:
    rows, left_out = rows_of(index), set[str]()
    if not any("egress" in row for row in rows):
        left_out |= {"storage", "egress"}
    if not any(map(is_cdn, index.manifest["instances"].values())):
        left_out |= {*_TERMS, "servers"}
    if not any(row.get("best_known") for row in rows):
        left_out.add("gap")
    schema = pa.schema({name: kind for name, kind in _RUNS_COLUMNS.items() if name not in left_out})
    return index.folder.write_rows("runs.csv", rows, schema)


def _row(index: RunIndex, run: RunKey) -> dict[str, Any]:
    method = index.manifest["settings"][run.setting]["values"].get("method", Settings.method)
    row = run._asdict() | index.manifest["instances"][run.instance] | {"method": method}
    if run in index.finished:
        gap = gap_to(row.get("best_known"), index.finished[run]["cost"])
        return row | index.finished[run] | {"gap": gap, "status": "done", "folder": str(run_path(run))}
    error = last_line(index.errors[run])
    return row | {"status": "failed", "error": error.encode(errors="backslashreplace").decode()}


def _copy_best(index: RunIndex) -> dict[str, dict[str, Any]]:
    cheapest: dict[str, RunKey] = {}
    for run in filter(index.finished.__contains__, index.runs):
        if index.finished[run]["cost"] < index.finished[cheapest.setdefault(run.instance, run)]["cost"]:
            cheapest[run.instance] = run
    for instance in index.manifest["instances"].keys() - cheapest.keys():
        index.folder.clear(best_path(instance))
    best = {}
    for instance, run in cheapest.items():
        index.folder.copy_run(run, best_path(instance))
        place, cost = index.folder.at(best_path(instance)), index.finished[run]["cost"]
        best[instance] = {"setting": run.setting, "seed": run.seed, "cost": cost, "folder": str(place)}
    return best


@contextmanager
def _traces_writer(folder: ExperimentFolder) -> Iterator[Callable[[RunKey, pa.Table], None]]:
    """Yield a function that appends a run's trace. It buffers at most one row group."""
    batch: list[pa.Table] = []
    with (
        folder.writing(_TRACES) as path,
        path.open("wb") as file,
        pq.ParquetWriter(file, _TRACES_SCHEMA, compression="zstd") as writer,
    ):

        def flush() -> None:
            if batch:
                writer.write_table(pa.concat_tables(batch))
            batch.clear()

        def write(run: RunKey, trace: pa.Table) -> None:
            key_columns = [pa.repeat(value, len(trace)) for value in run]
            batch.append(pa.table([*key_columns, *trace.select(SCHEMA.names).columns], schema=_TRACES_SCHEMA))
            if len(batch) >= 256 or sum(map(len, batch)) >= _ROW_GROUP_SIZE:
                flush()

        yield write
        flush()
