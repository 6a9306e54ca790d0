"""Aggregating the spooled lines: the top contents, their sizes, and counts for each site and period."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from popray.common.arrays import Flags, Floats, Longs
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.demand.line_filter import ASSUMED_BYTES
from popray.importers.logs.demand.spool import RowSpool
from popray.importers.logs.fields.ip_addresses import mask_content_name

SITE_IS_ADDRESS = "whose site is a network address that --sites does not list"
_OUTLYING_TIME = "with a stray time, far from all the rest"
_SIZE_TOLERANCE_BYTES = 1e6  # headers, compression and edits change a complete response's size by less


@dataclass(frozen=True)
class SpooledLines:
    """A view of the spool: the lines in [begin, end) whose site is not an IP address."""

    spool: RowSpool
    site_of: Mapping[str, int]  # site label -> server number, or −1 to skip the line
    begin: float
    end: float

    def blocks(self, skipped: Counter[str] | None = None) -> Iterator[tuple[pa.RecordBatch, Longs]]:
        for rows in self.spool:
            labels, time = rows["site"], rows["time"].to_numpy()
            sites = np.array([self.site_of[label] for label in labels.dictionary.to_pylist()], np.int64)
            site = sites[labels.indices.to_numpy()]
            keep = (site >= 0) & (time >= self.begin) & (time < self.end)
            if skipped is not None:
                skipped[SITE_IS_ADDRESS] += int(np.count_nonzero(site < 0))
                skipped[_OUTLYING_TIME] += int(np.count_nonzero(~keep & (site >= 0)))
            if keep.any():
                yield (rows, site) if keep.all() else (rows.filter(keep), site[keep])


class DemandTotals(NamedTuple):
    """Totals over all contents, before `--top` is applied."""

    top: Longs  # the name hashes of the most requested contents, sorted
    contents: int
    lines: int
    requests: float
    bytes: float
    first: int  # Unix time
    last: int


class AggregatedDemand(NamedTuple):
    """The demand for the top contents."""

    names: list[str]
    size_mb: Floats
    content: Longs  # this and the next three have a row for each (content, site, period) with demand
    site: Longs
    period: Longs
    weight: Floats  # the requests table's `count`, in which a partial response is a fraction
    lines: int
    requests: float
    bytes: float
    partial_requests: float  # requests that got a partial response
    masked_names: int  # content names in which an IP address was masked


class KeyedSums:
    """Sums columns by key. Merging waits until pending rows outnumber merged ones, for near-linear time."""

    def __init__(self, columns: int) -> None:
        self._chunks = [(np.empty(0, np.int64), *[np.empty(0)] * columns)]
        self._pending_rows = 0

    def add(self, keys: Longs, *columns: Floats) -> None:
        self._chunks.append((keys.copy(), *(column.copy() for column in columns)))
        self._pending_rows += len(keys)
        if self._pending_rows > max(1 << 20, len(self._chunks[0][0])):
            self.totals()

    def totals(self) -> tuple[np.ndarray, ...]:
        keys, *columns = map(np.concatenate, zip(*self._chunks, strict=True))
        self._chunks.clear()
        keys, rows = np.unique(keys, return_inverse=True)
        self._chunks.append((keys, *(np.bincount(rows, column, len(keys)) for column in columns)))
        self._pending_rows = 0
        return self._chunks[0]


def total_demand(lines: SpooledLines, top: int, skipped: Counter[str]) -> DemandTotals | None:
    """Return None if there are no lines. Lines that the view excludes are added to `skipped`."""
    sums, line_count, sent, time_bounds = KeyedSums(1), 0, 0.0, []
    for rows, _ in lines.blocks(skipped):
        count, time = rows["count"].to_numpy(), rows["time"].to_numpy()
        sums.add(rows["key"].to_numpy(), count)
        sent += float((count * rows["bytes"].to_numpy()).sum())
        line_count += len(count)
        time_bounds += [int(time.min()), int(time.max())]
    if not time_bounds:
        return None
    keys, requests = sums.totals()
    top_keys = np.sort(keys[np.argsort(-requests, kind="stable")[:top]])
    return DemandTotals(
        top_keys, len(keys), line_count, float(requests.sum()), sent, min(time_bounds), max(time_bounds)
    )


def aggregate_demand(lines: SpooledLines, top: Longs, sites: int, horizon: Horizon) -> AggregatedDemand:
    """A complete response counts as one request and a partial one as bytes ÷ size, so bytes are conserved."""
    raw_names, raw_min_size = names_and_min_sizes(lines, top)
    names, content_of = mask_and_merge(raw_names)
    min_size = np.zeros(len(names))
    np.maximum.at(min_size, content_of, raw_min_size)

    sums, kept, requests = KeyedSums(2), 0, 0.0
    complete_bytes, responses = np.zeros((2, len(names)))
    for rows, site in lines.blocks():
        index, keep = _look_up(top, rows)
        count, sent, time, complete = (
            rows[name].to_numpy(zero_copy_only=False)[keep] for name in ("count", "bytes", "time", "complete")
        )
        content = content_of[index[keep]]
        is_complete = complete & (sent > min_size[content] - _SIZE_TOLERANCE_BYTES) & (sent > 0)
        period = ((time - horizon.start) // horizon.period_seconds).astype(np.int64)
        sums.add(
            (period * sites + site[keep]) * len(names) + content,
            count * (is_complete | (sent == 0)),
            count * sent * ~is_complete,
        )
        np.add.at(complete_bytes, content, count * sent * is_complete)
        np.add.at(responses, content, count * is_complete)
        kept, requests = kept + len(count), requests + float(count.sum())

    keys, complete_requests, partial_bytes = sums.totals()
    period, site, content = np.unravel_index(keys, (horizon.periods, sites, len(names)))
    size = np.divide(complete_bytes, responses, out=min_size, where=responses > 0)
    size[size == 0] = ASSUMED_BYTES
    return AggregatedDemand(
        *(names, size / 1e6, content, site, period, complete_requests + partial_bytes / size[content]),
        lines=kept,
        requests=requests,
        bytes=float(complete_bytes.sum() + partial_bytes.sum()),
        partial_requests=requests - float(complete_requests.sum()),
        masked_names=sum(name != mask_content_name(name) for name in raw_names),
    )


def mask_and_merge(raw_names: list[str]) -> tuple[list[str], Longs]:
    """The distinct names once addresses are masked, sorted, and the place of each raw name among them."""
    masked_names = [_printable(mask_content_name(name)) for name in raw_names]
    names = sorted(set(masked_names))
    number = {name: index for index, name in enumerate(names)}
    return names, np.array([number[name] for name in masked_names])


def names_and_min_sizes(lines: SpooledLines, top: Longs) -> tuple[list[str], Floats]:
    """The name of each top content, and the largest lower bound on its size."""
    names, min_size = [""] * len(top), np.zeros(len(top))
    for rows, _ in lines.blocks():
        index, keep = _look_up(top, rows)
        unnamed = np.flatnonzero(keep & (min_size[index] == 0))
        indices, firsts = np.unique(index[unnamed], return_index=True)
        found = rows["name"].take(unnamed[firsts]).dictionary_decode().to_pylist()
        for each, name in zip(indices.tolist(), found, strict=True):
            names[each] = name
        np.maximum.at(min_size, index[keep], rows["min_size"].to_numpy()[keep])
    return names, min_size


def _look_up(top: Longs, rows: pa.RecordBatch) -> tuple[Longs, Flags]:
    keys = rows["key"].to_numpy()
    index = np.minimum(np.searchsorted(top, keys), len(top) - 1)
    return index, top[index] == keys


def _printable(name: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]|\s$", lambda found: f"%{ord(found[0]):02X}", name)
