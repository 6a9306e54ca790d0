"""Sorting records by time on disk, so that memory use does not grow with the logs' length."""

import tempfile
from collections.abc import Iterable, Iterator

import numpy as np

from popray.common.arrays import Floats, Records
from popray.importers.logs.demand.aggregation import KeyedSums

_BUCKET_ROWS = 1 << 19
_GRAIN_SECONDS = 16  # a bucket ends at a multiple of this, so a very busy moment makes a larger one


def in_time_order(times: Iterable[Floats], blocks: Iterable[Records]) -> Iterator[Records]:
    """The blocks' records by their field `time`, with ties in their own order. `times` lists that field.

    Each record is first written to the bucket of its span of time, and then each bucket is sorted.
    """
    ends, rows = _buckets(times)
    starts, dtype = np.cumsum(rows) - rows, None
    written = starts.copy()
    with tempfile.TemporaryFile() as file:
        for block in blocks:
            bucket, dtype = np.searchsorted(ends, block["time"], side="right"), block.dtype
            for index in np.unique(bucket).tolist():
                part = block[bucket == index]
                file.seek(int(written[index]) * dtype.itemsize)
                file.write(part.tobytes())
                written[index] += len(part)
        file.seek(0)
        for count in rows.tolist():
            assert dtype is not None
            records = np.frombuffer(file.read(count * dtype.itemsize), dtype)
            yield records[np.argsort(records["time"], kind="stable")]


def _buckets(times: Iterable[Floats]) -> tuple[np.ndarray, np.ndarray]:
    """The time at which each bucket ends, and how many records it has."""
    sums = KeyedSums(1)
    for block in times:
        grains, counts = np.unique((block // _GRAIN_SECONDS).astype(np.int64), return_counts=True)
        sums.add(grains, counts.astype(np.float64))
    grains, counts = sums.totals()
    so_far = np.cumsum(counts.astype(np.int64))
    is_last = np.diff(so_far // _BUCKET_ROWS, append=-1) != 0
    return (grains[is_last] + 1) * _GRAIN_SECONDS, np.diff(so_far[is_last], prepend=0)
