"""What an experiment leaves: runs.csv, the traces in one file, the best plans and the summary tables."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from popray.errors import InputError
from popray.experiments import typesetting
from popray.experiments.design import Run
from popray.experiments.folder import EXPERIMENT_FORMAT, MANIFEST, Folder, best_path, path_of
from popray.experiments.ledger import Ledger
from popray.experiments.marks import costs_at, marks_for
from popray.experiments.tables import Table, summary_tables
from popray.io.folders.remote import readable
from popray.io.folders.uris import PathLike, Place, locate
from popray.io.tables.writer import write_csv
from popray.popmusic.trace import SCHEMA
from popray.run.settings import Settings

_TRACES = "traces.parquet"
_ROW_GROUP = 100_000
_WHICH = [("instance", pa.string()), ("setting", pa.string()), ("seed", pa.int64())]
_TRACES_SCHEMA = pa.schema([*_WHICH, *SCHEMA])
_RUNS_SCHEMA = pa.schema(
    [
        *_WHICH[:2],
        ("method", pa.string()),
        _WHICH[2],
        ("status", pa.string()),
        *(
            (name, pa.float64())
            for name in ("cost", "delivery", "backlog", "replication", "start_cost", "seconds")
        ),
        *((name, pa.int64()) for name in ("subproblems", "servers", "parts", "r")),
        *((name, pa.string()) for name in ("stop", "folder", "error")),
    ]
)


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """The runs that an experiment's folder holds, and their tables."""

    _place: Place  # a URI with its login and its query, which `folder` leaves out
    runs: pa.Table  # as runs.csv
    best: dict[str, dict[str, Any]]  # by instance: the cheapest run's setting, seed, cost and folder
    _tables: list[Table]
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
        with readable(self._place, [_TRACES]) as local, (local / _TRACES).open("rb") as file:
            return pq.read_table(file)

    def tables(self, style: str = "text") -> str:
        """The summary tables as "text", "markdown" or "latex"."""
        return typesetting.typeset(self._tables, style)

    def summary(self) -> dict[str, Any]:
        """What `popray experiment --json` prints."""
        failures = [
            {name: row[name] for name in (*Run._fields, "error")}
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


def open_ledger(folder: PathLike) -> Ledger:
    """Of the runs that the latest command in this folder asked for."""
    place = Folder(locate(folder))
    if (manifest := place.manifest()) is None:
        raise InputError(f"{place.place} has no {MANIFEST}. Give the --out of `popray experiment`.")
    return Ledger(place, manifest)


def write_results(ledger: Ledger) -> Experiment:
    folder, runs = ledger.folder, write_runs_table(ledger)
    with _traces_writer(folder) as write:
        tables = tabulate(ledger, write)
    folder.write_text("tables.md", typesetting.typeset(tables, "markdown"))
    folder.write_text("tables.tex", typesetting.typeset(tables, "latex"))
    counts = {
        "runs": len(ledger.runs),
        "done": len(ledger.finished),
        "reused": ledger.earlier,
        "failed": len(ledger.errors),
        "missing": ledger.open,
    }
    return Experiment(folder.place, runs, _copy_best(ledger), tables, counts)


def tabulate(ledger: Ledger, visit: Callable[[Run, pa.Table], None]) -> list[Table]:
    """Reads each finished run's trace, and shows it to `visit`."""
    marks, at_marks = marks_for(ledger), {}
    for run in filter(ledger.finished.__contains__, ledger.runs):
        visit(run, trace := ledger.folder.trace(run))
        limit = ledger.manifest["settings"][run.setting]["values"].get("time_limit")
        at_marks[run] = costs_at(trace, marks, limit)
    return summary_tables(rows_of(ledger), marks, at_marks)


def rows_of(ledger: Ledger) -> list[dict[str, Any]]:
    return [_row(ledger, run) for run in ledger.runs if run in ledger.finished or run in ledger.errors]


def write_runs_table(ledger: Ledger) -> pa.Table:
    table = pa.Table.from_pylist(rows_of(ledger), _RUNS_SCHEMA)
    with ledger.folder.writing("runs.csv") as file:
        write_csv(table, file)
    return table


def _row(ledger: Ledger, run: Run) -> dict[str, Any]:
    values = ledger.manifest["settings"][run.setting]["values"]
    row = (
        run._asdict()
        | ledger.manifest["instances"][run.instance]
        | {"method": values.get("method", Settings.method)}
    )
    if run in ledger.finished:
        return row | ledger.finished[run] | {"status": "done", "folder": str(path_of(run))}
    last_words = ledger.errors[run].strip().rpartition("\n")[2]
    return row | {"status": "failed", "error": last_words.encode(errors="backslashreplace").decode()}


def _copy_best(ledger: Ledger) -> dict[str, dict[str, Any]]:
    cheapest: dict[str, Run] = {}
    for run in filter(ledger.finished.__contains__, ledger.runs):
        if ledger.finished[run]["cost"] < ledger.finished[cheapest.setdefault(run.instance, run)]["cost"]:
            cheapest[run.instance] = run
    for instance in ledger.manifest["instances"].keys() - cheapest.keys():
        ledger.folder.clear(best_path(instance))
    best = {}
    for instance, run in cheapest.items():
        ledger.folder.copy(run, best_path(instance))
        place, cost = ledger.folder.at(best_path(instance)), ledger.finished[run]["cost"]
        best[instance] = {"setting": run.setting, "seed": run.seed, "cost": cost, "folder": str(place)}
    return best


@contextmanager
def _traces_writer(folder: Folder) -> Iterator[Callable[[Run, pa.Table], None]]:
    """Holds no more than one row group, however many runs there are."""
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

        def write(run: Run, trace: pa.Table) -> None:
            which = [pa.repeat(value, len(trace)) for value in run]
            batch.append(pa.table([*which, *trace.select(SCHEMA.names).columns], schema=_TRACES_SCHEMA))
            if len(batch) >= 256 or sum(map(len, batch)) >= _ROW_GROUP:
                flush()

        yield write
        flush()
