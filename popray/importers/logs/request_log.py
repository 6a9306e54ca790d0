"""The logs as a sequence of requests, in order of time.

Nothing about a request depends on a later one: contents are numbered as they first appear, and a content's
size is what its first request shows.
"""

import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np
import pyarrow as pa

from popray.common.arrays import Floats, Longs, Records
from popray.common.formatting import percent
from popray.importers.logs.demand.aggregation import (
    SpooledLines,
    mask_and_merge,
    names_and_min_sizes,
    total_demand,
)
from popray.importers.logs.demand.line_filter import ASSUMED_BYTES
from popray.importers.logs.demand.time_order import in_time_order
from popray.io.input_errors import warn

# A row stands for `requests` requests, which together fetch `weight` times the content's size.
REQUEST = np.dtype(
    [("time", "f8"), ("site", "i4"), ("content", "i4"), ("requests", "i8"), ("weight", "f8")], align=True
)
_LINE = np.dtype(
    [
        *(("time", "f8"), ("site", "i4"), ("content", "i4"), ("count", "f8")),
        *(("bytes", "f8"), ("min_size", "f8"), ("complete", "?")),
    ]
)
_BLOCK_ROWS = 1 << 17
_SAME_SIZE = 2.0  # a complete response within this factor of the content's size counts as one request
_WARNING_SHARE = 0.1  # of the bytes, for contents that turn out larger than that


class RequestLog:
    """Several threads may read it at once."""

    def __init__(self, lines: SpooledLines, file: IO[bytes]) -> None:
        """There must be a line. The requests are kept in `file`."""
        self._file, self._lock = file, threading.Lock()
        totals = total_demand(lines, sys.maxsize, Counter())
        assert totals is not None
        names, content_of = mask_and_merge(names_and_min_sizes(lines, totals.top)[0])
        numbering = _Numbering(len(names))
        self.rows, self.requests, self.first, self.last = 0, 0, np.inf, -np.inf
        times = (_times(rows) for rows, _ in lines.blocks())
        for block in in_time_order(times, _as_records(lines, totals.top, content_of)):
            requests = numbering.requests_of(block)
            file.write(requests.tobytes())
            self.rows, self.requests = (
                self.rows + len(requests),
                self.requests + int(requests["requests"].sum()),
            )
            self.first, self.last = min(self.first, float(block["time"][0])), float(block["time"][-1])
        self.names = pa.array(names, pa.string()).take(np.argsort(numbering.number))
        self.size_bytes: Longs = numbering.size_bytes
        self.size_mb: Floats = self.size_bytes / 1e6
        if (share := numbering.understated_bytes / max(totals.bytes, 1)) > _WARNING_SHARE:
            warn(
                f"{percent(share)} of the bytes are for contents over {_SAME_SIZE:g} times as large as their "
                "first request showed, so they take too little disk. If the log has whole sizes, name them "
                "with --column size=NAME."
            )

    def by_period(self, seconds: float, boundary: float = 0.0) -> Iterator[tuple[float, Records]]:
        """Runs of requests, each with the end of its period. A busy period has several, and an idle one none.

        The periods are so many seconds long, and one of them ends at `boundary`.
        """
        for start in range(0, self.rows, _BLOCK_ROWS):
            with self._lock:
                self._file.seek(start * REQUEST.itemsize)
                block = np.frombuffer(bytearray(self._file.read(_BLOCK_ROWS * REQUEST.itemsize)), REQUEST)
            period = (block["time"] - boundary) // seconds
            firsts = np.flatnonzero(np.diff(period, prepend=-np.inf))
            for first, requests in zip(firsts, np.split(block, firsts[1:]), strict=True):
                yield float(boundary + (period[first] + 1) * seconds), requests


@contextmanager
def request_log(lines: SpooledLines) -> Iterator[RequestLog]:
    with tempfile.TemporaryFile() as file:
        yield RequestLog(lines, file)


class _Numbering:
    """Numbers and sizes contents as they appear."""

    def __init__(self, contents: int) -> None:
        self.number = np.full(contents, -1, np.int32)  # by the content's place among the sorted names
        self.size_bytes = np.zeros(contents, np.int64)  # by its number
        self.understated_bytes, self._seen = 0.0, 0

    def requests_of(self, lines: Records) -> Records:
        new = np.flatnonzero(self.number[lines["content"]] < 0)
        firsts = lines[np.sort(new[np.unique(lines["content"][new], return_index=True)[1]])]
        numbers = np.arange(self._seen, self._seen + len(firsts))
        self.number[firsts["content"]] = numbers
        self.size_bytes[numbers] = np.where(
            firsts["min_size"] > 0, np.ceil(firsts["min_size"]), ASSUMED_BYTES
        )
        self._seen += len(firsts)

        content = self.number[lines["content"]]
        size, sent = self.size_bytes[content], lines["count"] * lines["bytes"]
        is_larger = lines["min_size"] > _SAME_SIZE * size
        self.understated_bytes += float(sent[is_larger].sum())
        is_whole = lines["complete"] & ~is_larger & (_SAME_SIZE * lines["bytes"] >= size)
        requests = np.zeros(len(lines), REQUEST)
        requests["time"], requests["site"], requests["content"] = lines["time"], lines["site"], content
        requests["requests"] = np.ceil(lines["count"])
        requests["weight"] = np.where(is_whole | (lines["bytes"] == 0), lines["count"], sent / size)
        return _with_first_requests_apart(requests)


def _with_first_requests_apart(requests: Records) -> Records:
    """Split a line of several requests in two, since a site may keep the answer to the first."""
    is_several = requests["requests"] > 1
    if not is_several.any():
        return requests
    firsts = (np.cumsum(1 + is_several) - 2)[is_several]
    split = np.repeat(requests, 1 + is_several)
    split["weight"][firsts] /= split["requests"][firsts]
    split["requests"][firsts] = 1
    for name in ("weight", "requests"):
        split[name][firsts + 1] -= split[name][firsts]
    return split


def _times(rows: pa.RecordBatch) -> Floats:
    return rows["time"].to_numpy() + rows["fraction"].to_numpy().astype(np.float64)


def _as_records(lines: SpooledLines, keys: Longs, content_of: Longs) -> Iterator[Records]:
    for rows, site in lines.blocks():
        records = np.empty(len(site), _LINE)
        records["time"], records["site"] = _times(rows), site
        records["content"] = content_of[np.searchsorted(keys, rows["key"].to_numpy())]
        for name in ("count", "bytes", "min_size", "complete"):
            records[name] = rows[name].to_numpy(zero_copy_only=False)
        yield records
