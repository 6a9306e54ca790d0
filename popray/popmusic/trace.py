"""The record of a run: a row for each subproblem, thinned evenly once there are too many."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

_MOST_ROWS = 50_000


class TraceRow(NamedTuple):
    seconds: float  # on the run's clock, when the result was dealt with
    cost: float  # of the master, afterwards
    event: str  # draft, start, resume, gain, none, conflict, lost, error or end
    gain: float = 0.0
    subproblem: int = 0  # how many had been solved by then
    seed_part: int = -1
    parts: int = 0
    round: int = 0
    queued: int = 0  # the size of O
    worker: str = ""
    worker_seconds: float = 0.0


_TYPES = {float: pa.float64(), int: pa.int64(), str: pa.string()}
SCHEMA = pa.schema({name: _TYPES[kind] for name, kind in TraceRow.__annotations__.items()})


def without_drafts(trace: pa.Table) -> pa.Table:
    """For figures, in which a draft's high cost would flatten the search's curve."""
    return trace.slice(trace["event"].to_pylist().count("draft"))


@dataclass
class Trace:
    rows: list[TraceRow] = field(default_factory=list)
    stride: int = 1  # one row is kept in this many
    _offered: int = 0

    def add(self, row: TraceRow, *, always: bool = False) -> None:
        self._offered += 1
        if always or self._offered % self.stride == 0:
            self.rows.append(row)
        if len(self.rows) > _MOST_ROWS:
            self.rows, self.stride = self.rows[::2], 2 * self.stride

    def table(self) -> pa.Table:
        return pa.table([list(column) for column in zip(*self.rows, strict=True)], schema=SCHEMA)

    def packed(self) -> np.ndarray:
        """The rows as the bytes of an Arrow stream."""
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, SCHEMA) as writer:
            writer.write_table(self.table())
        return np.frombuffer(sink.getvalue(), np.uint8)

    @classmethod
    def unpacked(cls, packed: np.ndarray, stride: int) -> "Trace":
        rows = pa.ipc.open_stream(packed.tobytes()).read_all().to_pylist()
        return cls([TraceRow(**row) for row in rows], stride)
