"""From the lines of demand to the top contents, their sizes, and a count for each site and period."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from popray.common.arrays import Flags, Floats, Longs
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.demand.spool import Spool
from popray.importers.logs.fields.ip_addresses import masked_name

AT_AN_ADDRESS = "whose site is a network address that --sites does not list"
STRAY = "with a stray time, far from all the rest"
_SLACK_BYTES = 1e6  # headers, compression and edits make complete responses differ by less


@dataclass(frozen=True)
class Lines:
    """The spooled lines that have a site and lie in a span of time."""

    spool: Spool
    site_of: Mapping[str, int]  # by label; −1 for one that is not to be shown
    begin: float
    end: float

    def blocks(self, skipped: Counter[str] | None = None) -> Iterator[tuple[pa.RecordBatch, Longs]]:
        for rows in self.spool:
            labels, time = rows["site"], rows["time"].to_numpy()
            sites = np.array([self.site_of[label] for label in labels.dictionary.to_pylist()], np.int64)
            site = sites[labels.indices.to_numpy()]
            keep = (site >= 0) & (time >= self.begin) & (time < self.end)
            if skipped is not None:
                skipped[AT_AN_ADDRESS] += int(np.count_nonzero(site < 0))
                skipped[STRAY] += int(np.count_nonzero(~keep & (site >= 0)))
            if keep.any():
                yield (rows, site) if keep.all() else (rows.filter(keep), site[keep])


class Survey(NamedTuple):
    top: Longs  # the keys of the contents to keep, in order of key
    contents: int
    lines: int
    requests: float
    bytes: float
    first: int
    last: int


class Demand(NamedTuple):
    names: list[str]
    size_mb: Floats
    content: Longs  # these four have a row for each content, site and period with demand
    site: Longs
    period: Longs
    weight: Floats  # the model's count
    lines: int
    requests: float
    bytes: float
    parts: float  # requests for a part of a content
    masked: int  # names that held an address


class Sums:
    """Columns added up by key. Merging only when as much again has come keeps the time near to linear."""

    def __init__(self, columns: int) -> None:
        self._parts = [(np.empty(0, np.int64), *[np.empty(0)] * columns)]
        self._waiting = 0

    def add(self, keys: Longs, *columns: Floats) -> None:
        self._parts.append((keys.copy(), *(column.copy() for column in columns)))
        self._waiting += len(keys)
        if self._waiting > max(1 << 20, len(self._parts[0][0])):
            self.totals()

    def totals(self) -> tuple[np.ndarray, ...]:
        keys, *columns = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts.clear()
        keys, rows = np.unique(keys, return_inverse=True)
        self._parts.append((keys, *(np.bincount(rows, column, len(keys)) for column in columns)))
        self._waiting = 0
        return self._parts[0]


def survey(lines: Lines, top: int, skipped: Counter[str]) -> Survey | None:
    sums, seen, sent, ends = Sums(1), 0, 0.0, []
    for rows, _ in lines.blocks(skipped):
        count, time = rows["count"].to_numpy(), rows["time"].to_numpy()
        sums.add(rows["key"].to_numpy(), count)
        sent += float((count * rows["bytes"].to_numpy()).sum())
        seen += len(count)
        ends += [int(time.min()), int(time.max())]
    if not ends:
        return None
    keys, requests = sums.totals()
    best = np.sort(keys[np.argsort(-requests, kind="stable")[:top]])
    return Survey(best, len(keys), seen, float(requests.sum()), sent, min(ends), max(ends))


def fold(lines: Lines, top: Longs, sites: int, horizon: Horizon) -> Demand:
    """A complete response counts as one request and any other as its share, so that no byte is lost."""
    raw_names, raw_extent = _catalogue(lines, top)
    shown = [_printable(masked_name(name)) for name in raw_names]
    names = sorted(set(shown))
    number = {name: place for place, name in enumerate(names)}
    content_of, extent = np.array([number[name] for name in shown]), np.zeros(len(names))
    np.maximum.at(extent, content_of, raw_extent)

    sums, kept, requests = Sums(2), 0, 0.0
    whole_bytes = np.zeros(len(names))
    for rows, site in lines.blocks():
        place, keep = _look_up(top, rows)
        count, sent, time, complete = (
            rows[name].to_numpy(zero_copy_only=False)[keep] for name in ("count", "bytes", "time", "complete")
        )
        content = content_of[place[keep]]
        whole = complete & (sent > extent[content] - _SLACK_BYTES)
        period = ((time - horizon.start) // horizon.period_seconds).astype(np.int64)
        sums.add((period * sites + site[keep]) * len(names) + content, count * whole, count * sent * ~whole)
        np.add.at(whole_bytes, content, count * sent * whole)
        kept, requests = kept + len(count), requests + float(count.sum())

    keys, wholes, part_bytes = sums.totals()
    period, site, content = np.unravel_index(keys, (horizon.periods, sites, len(names)))
    responses = np.bincount(content, wholes, len(names))
    size = np.divide(whole_bytes, responses, out=extent, where=responses > 0)
    return Demand(
        *(names, size / 1e6, content, site, period, wholes + part_bytes / size[content]),
        lines=kept,
        requests=requests,
        bytes=float(whole_bytes.sum() + part_bytes.sum()),
        parts=requests - float(wholes.sum()),
        masked=sum(name != masked_name(name) for name in raw_names),
    )


def _catalogue(lines: Lines, top: Longs) -> tuple[list[str], Floats]:
    names, extent = [""] * len(top), np.zeros(len(top))
    for rows, _ in lines.blocks():
        place, keep = _look_up(top, rows)
        fresh = np.flatnonzero(keep & (extent[place] == 0))
        places, firsts = np.unique(place[fresh], return_index=True)
        found = rows["name"].take(fresh[firsts]).dictionary_decode().to_pylist()
        for each, name in zip(places.tolist(), found, strict=True):
            names[each] = name
        np.maximum.at(extent, place[keep], rows["extent"].to_numpy()[keep])
    return names, extent


def _look_up(top: Longs, rows: pa.RecordBatch) -> tuple[Longs, Flags]:
    keys = rows["key"].to_numpy()
    place = np.minimum(np.searchsorted(top, keys), len(top) - 1)
    return place, top[place] == keys


def _printable(name: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]|\s$", lambda found: f"%{ord(found[0]):02X}", name)
