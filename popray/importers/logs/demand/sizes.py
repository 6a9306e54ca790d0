"""Each content's size, from lines that may be ranges, aborted downloads or earlier versions.

A *class* is the lines of one content that show about the same size, or that show none.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from popray.common.arrays import Flags, Floats, Longs
from popray.importers.logs.demand.spool import arrays
from popray.importers.logs.kernels import Totals

ASSUMED_BYTES = 1e6  # for a content whose lines have neither bytes nor a size
_JITTER_BYTES, _JITTER_SHARE = 1000.0, 0.01  # headers change a response's bytes by less than the larger
# How each figure of a class follows from its lines. A minimum is kept as the maximum of the negative.
_SUMS = ("requests", "bytes", "shown")
_MAXIMA = ("high", "-low", "last", "-first", "reach", "sent", "stated")


class SizeClasses:
    """Each figure is an array [class]."""

    def __init__(self, blocks: Iterable[pa.RecordBatch] = ()) -> None:
        self.totals, self._firsts = Totals(len(_SUMS), len(_MAXIMA)), list[pa.RecordBatch]()
        for rows in blocks:
            self.add(rows)

    def add(self, rows: pa.RecordBatch) -> None:
        known, number = len(self.totals), self.totals.add(class_keys(rows), *_figures(rows))
        new = np.flatnonzero(np.diff(np.maximum.accumulate(np.append(known - 1, number))))
        self._firsts.append(rows.select(["name", "key", "label"]).take(new))

    def first_lines(self, column: str) -> pa.ChunkedArray:
        """The `name`, `key` or `label` of each class's first line."""
        return pa.chunked_array([rows[column] for rows in self._firsts])

    def __getitem__(self, name: str) -> Floats:
        figures = dict(zip((*_SUMS, *_MAXIMA), self.totals.figures, strict=True))
        return figures[name].copy() if name in figures else -figures[f"-{name}"]


class Sizes(NamedTuple):
    present: Floats  # [content] bytes, of the latest version
    is_lower_bound: Flags  # [content] only ranges were seen, with nothing on where they end
    whole: Floats  # [class] bytes, of its own version


def size_steps(rows: pa.RecordBatch) -> Longs:
    """For each line, a number that is the same for sizes that are alike, and 0 if it shows none."""
    shown = _shown(rows)
    return (np.log(shown + _JITTER_BYTES / _JITTER_SHARE) / _JITTER_SHARE * (shown > 0)).astype(np.int64)


def class_keys(rows: pa.RecordBatch) -> Longs:
    return np.asarray(rows["key"].to_numpy() + size_steps(rows))


def volumes(rows: pa.RecordBatch, present: Floats, whole: Floats) -> Floats:
    """Each line's bytes, counted in its content's `present` size. `whole` is its size at the time."""
    count, sent, size, is_range = arrays(rows, "count sent size is_range")
    is_whole = (sent == 0) | (~is_range & (sent >= np.maximum(size, whole - _jitter(whole))))
    return np.asarray(count * np.where(is_whole, present, sent * (present / whole)))


def sizes_of(classes: SizeClasses, content: Longs, given: Floats) -> Sizes:
    """`given` is [content] bytes from the user, or NaN."""
    high, first, last, requests = (classes[name] for name in ("high", "first", "last", "requests"))

    def most(values: Floats, among: Flags) -> Floats:
        np.maximum.at(found := np.zeros(len(given)), content[among], values[among])
        return found

    # A version replaces the larger ones that end before it begins if a line states its size, or if the last
    # three responses or more have it. Otherwise they could be aborted downloads.
    has_size, is_stated = high > 0, classes["stated"] > 0
    is_steady = has_size & (high - classes["low"] <= _jitter(high))
    is_last = last == most(last, has_size)[content]
    follows_all = is_last & (first > most(last, has_size & ~is_last)[content])
    is_live = last >= most(first, is_stated | (is_steady & (requests >= 3) & follows_all))[content]
    largest = most(high, is_live)
    is_present = is_live & has_size & (high >= (largest - _jitter(largest))[content])
    responses, shown = (np.bincount(content, each * is_present) for each in (requests, classes["shown"]))

    reach, sent = most(classes["reach"], is_live), most(classes["sent"], is_live)
    is_lower_bound = (responses == 0) & (reach == 0) & (sent > 0) & np.isnan(given)
    at_least = np.maximum(reach, sent)
    is_exceeded = (responses == 0) | (at_least > largest + _jitter(largest))
    present = np.where(is_exceeded, at_least, shown / responses.clip(1e-300))
    present = np.where(np.isnan(given), np.where(present > 0, present, ASSUMED_BYTES), given).round().clip(1)

    begins = first.max() - most(first.max() - first, is_present)
    is_earlier = has_size & (last < begins[content]) & (is_stated | (is_steady & (requests >= 2)))
    return Sizes(present, is_lower_bound, np.where(is_earlier, high, present[content]))


def _shown(rows: pa.RecordBatch) -> Floats:
    size, sent, is_range = arrays(rows, "size sent is_range")
    return np.asarray(np.maximum(size, sent * ~is_range))


def _figures(rows: pa.RecordBatch) -> tuple[Floats, ...]:
    (count, sent, time, reach, size), shown = arrays(rows, "count sent time reach size"), _shown(rows)
    return count, count * sent, count * shown, shown, -shown, time, -time, reach, sent, size


def _jitter(size: Floats) -> Floats:
    return np.maximum(_JITTER_BYTES, _JITTER_SHARE * size)
