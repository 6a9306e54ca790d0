"""The lines of demand in temporary files, so that memory does not grow with them."""

import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from popray.common.arrays import Flags
from popray.common.sql import connect

Step = Callable[[pa.RecordBatch], pa.RecordBatch]

_WRITING = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_SQL_MEMORY = "400MB"  # beyond that, DuckDB works on disk
_BATCH_ROWS = 1 << 17


class Spool:
    """Blocks to be read any number of times. They have the columns of `FilteredBlock.rows`, and:

    file       its number
    position   rises through the files' lines
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._blocks = folder, dict[int, int]()  # number -> its file
        self._steps, self._names = list[Step](), list[str]()
        self.is_changed = False

    def add(self, rows: pa.RecordBatch, block: int, file: int) -> None:
        """Several threads may add at once. Blocks are numbered in the order of reading."""
        with pa.ipc.new_stream(str(self._folder / str(block)), rows.schema, options=_WRITING) as writer:
            writer.write_batch(rows)
        self._blocks[block], self._names = file, rows.column_names

    def apply(self, step: Step, only_adds: bool = False) -> None:
        """Run `step` on every block that is read from now on. `only_adds` means that it only adds columns."""
        self._steps.append(step)
        self.is_changed |= not only_adds

    def keep(self, chosen: Callable[[pa.RecordBatch], Flags]) -> int:
        """Keep only the `chosen` lines, and return how many were dropped."""
        if dropped := sum(int(np.count_nonzero(~chosen(rows))) for rows in self):
            self.apply(lambda rows: rows.filter(chosen(rows)))
        return dropped

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        return self.map(lambda rows: rows)

    def as_added(self, name: str) -> Iterator[np.ndarray]:
        """One column, before any step."""
        return (self._read(block, name.__eq__)[name].to_numpy() for block in self._blocks)

    def _read(self, block: int, is_wanted: Callable[[str], bool]) -> pa.RecordBatch:
        fields = [number for number, name in enumerate(self._names) if is_wanted(name)]
        options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        with pa.memory_map(str(self._folder / str(block))) as file:
            return pa.ipc.open_stream(file, options=options).read_next_batch()

    def map(self, function: Callable[[pa.RecordBatch], Any], needs_names: bool = True) -> Iterator[Any]:
        """The results for the blocks in order. Another thread works one block ahead."""
        unread = () if needs_names or self.is_changed else ("name", "query")

        def work(block: int) -> Any:
            rows = self._read(block, lambda name: name not in unread)
            rows = rows.append_column("position", pa.array((block << 32) + np.arange(len(rows))))
            rows = rows.append_column("file", pa.array(np.full(len(rows), self._blocks[block], np.int32)))
            for step in self._steps:
                rows = step(rows)
            return function(rows)

        with ThreadPoolExecutor(1) as thread:
            ahead = None
            for block in sorted(self._blocks):
                ahead, due = thread.submit(work, block), ahead
                yield from [due.result()] if due else []
            yield from [ahead.result()] if ahead else []

    def query(self, query: str, columns: Step, **tables: pa.Table) -> Iterator[pa.Table]:
        """SQL over `lines`, which has those columns of each block. The first table is empty."""
        with connect(memory_limit=_SQL_MEMORY, temp_directory=str(self._folder / "spill")) as database:
            for name, table in tables.items():
                database.register(name, table)
            blocks = self.map(columns)
            database.from_arrow(pa.table(next(blocks))).create("lines")
            for rows in blocks:
                database.from_arrow(pa.table(rows)).insert_into("lines")
            with database.sql(query).to_arrow_reader(_BATCH_ROWS) as reader:
                yield reader.schema.empty_table()
                yield from (pa.Table.from_batches([batch]) for batch in reader)

    def table(self, query: str, columns: Step, **tables: pa.Table) -> pa.Table:
        return pa.concat_tables(self.query(query, columns, **tables))


def arrays(rows: pa.RecordBatch | pa.Table, names: str) -> list[Any]:
    """The columns with these names, for numpy."""
    return [rows[name].to_numpy(zero_copy_only=False) for name in names.split()]


def with_columns(rows: pa.RecordBatch, **columns: Any) -> pa.RecordBatch:
    return pa.record_batch(dict(zip(rows.column_names, rows.columns, strict=True)) | columns)


@contextmanager
def temporary_spool() -> Iterator[Spool]:
    with tempfile.TemporaryDirectory(prefix="popray-") as folder:
        yield Spool(Path(folder))
