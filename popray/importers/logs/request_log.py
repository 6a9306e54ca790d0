"""The logs as a sequence of requests, in order of time. Contents are numbered as they first appear."""

import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Floats, Longs, Records
from popray.importers.logs.demand.catalogue import LogCatalogue
from popray.importers.logs.demand.spool import with_columns

# A row stands for `requests` requests, which together fetch `weight` times the content's size.
REQUEST = np.dtype(
    [("time", "f8"), ("site", "i4"), ("content", "i4"), ("requests", "i8"), ("weight", "f8")], align=True
)
_IN_ORDER = "select * exclude (position) from lines order by time, position"
_BLOCK_ROWS = 1 << 17


class RequestLog:
    """Several threads may read it at once."""

    def __init__(self, catalogue: LogCatalogue, file: IO[bytes]) -> None:
        """The requests are kept in `file`."""
        self._file, self._lock = file, threading.Lock()
        self.rows = self.requests = seen = 0
        self.first, self.last = float(catalogue.first.min()), catalogue.last
        number = np.full(len(catalogue.names), -1, np.int32)

        def as_requests(rows: pa.RecordBatch) -> pa.RecordBatch:
            content, size, volume = catalogue.weighed(rows)
            return with_columns(
                rows.select(["time", "site", "position"]),
                content=content.astype(np.int32),
                requests=np.ceil(rows["count"].to_numpy()).astype(np.int64),
                weight=volume / size,
            )

        for table in filter(len, catalogue.spool.query(_IN_ORDER, as_requests)):
            block = np.zeros(len(table), REQUEST)
            for name in table.column_names:
                block[name] = table[name].to_numpy()
            new = pc.unique(table["content"].filter(number[block["content"]] < 0)).to_numpy()
            number[new] = np.arange(seen, seen := seen + len(new))
            block["content"] = number[block["content"]]
            file.write(block.tobytes())
            self.rows, self.requests = self.rows + len(block), self.requests + int(block["requests"].sum())
        order = np.argsort(number)
        self.is_private, self.is_unsized = catalogue.is_private[order], catalogue.is_unsized[order]
        unnamed = pa.array([f"(unnamed content {n})" for n in np.flatnonzero(self.is_private)], pa.string())
        self.names = pc.replace_with_mask(catalogue.names.take(order), self.is_private, unnamed)
        self.size_bytes: Longs = catalogue.size_bytes[order].astype(np.int64)
        self.size_mb: Floats = self.size_bytes / 1e6

    def blocks(self) -> Iterator[Records]:
        for start in range(0, self.rows, _BLOCK_ROWS):
            with self._lock:
                self._file.seek(start * REQUEST.itemsize)
                data = bytearray(self._file.read(_BLOCK_ROWS * REQUEST.itemsize))
            yield np.frombuffer(data, REQUEST)


def by_period(
    blocks: Iterable[Records], seconds: float, boundary: float = 0.0
) -> Iterator[tuple[float, Records]]:
    """Runs of requests, each with the end of its period. A busy period has several, and an idle one none.

    The periods are so many seconds long, and one of them ends at `boundary`.
    """
    for block in filter(len, blocks):
        period = (block["time"] - boundary) // seconds
        firsts = np.flatnonzero(np.diff(period, prepend=-np.inf))
        for first, requests in zip(firsts, np.split(block, firsts[1:]), strict=True):
            yield float(boundary + (period[first] + 1) * seconds), requests


@contextmanager
def request_log(catalogue: LogCatalogue) -> Iterator[RequestLog]:
    with tempfile.TemporaryFile() as file:
        yield RequestLog(catalogue, file)
