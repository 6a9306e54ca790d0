"""A network read from a latency file or a topology, and the measurements that make the former."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from popray.cdn.checker.links import Links
from popray.cdn.checker.pairs import find, pair_keys
from popray.cdn.model.instance import EVERY_PERIOD, Latency
from popray.common.arrays import Flags, Floats, Ints, Longs
from popray.common.geography import unit_vectors
from popray.importers.imported import ImportSummary

DIGITS = 6  # decimals kept of a round trip in ms, so that 0.17 s is 170, not 170.00000000000003


@dataclass(frozen=True, eq=False)
class ImportedNetwork:
    """A connected network, whose `links` follow the rules of an instance's latency table."""

    file: str
    names: list[str]
    latitude: Floats  # NaN where the file has none
    longitude: Floats
    is_junction: Flags
    links: Latency
    part: Ints  # [node] between parts, the round trips are guesses
    summary: ImportSummary

    @cached_property
    def points(self) -> Floats:
        return unit_vectors(self.latitude, self.longitude)

    def round_trips(self, sources: Longs, targets: Longs) -> Floats:
        """[source, target] round trips in ms."""
        rows, columns = np.repeat(sources, len(targets)), np.tile(targets, len(sources))
        rtt = self._paths.between(rows.astype(np.int32), columns.astype(np.int32))
        return rtt.reshape(len(sources), len(targets))

    @cached_property
    def _paths(self) -> Links:
        return Links(self.links, len(self.names), EVERY_PERIOD)


def as_links(source: Ints | Longs, target: Ints | Longs, rtt_ms: Floats) -> Latency:
    """Build links from directed rows. A link applies both ways, so an equal reverse row is dropped."""
    source, target = source.astype(np.int32), target.astype(np.int32)
    order = np.argsort(pair_keys(source, target))
    source, target, rtt_ms = source[order], target[order], rtt_ms[order].round(DIGITS)
    reverse = find(pair_keys(source, target), pair_keys(target, source))
    kept = (source <= target) | (reverse < 0) | (rtt_ms[reverse] != rtt_ms)
    return Latency(source[kept], target[kept], rtt_ms[kept], np.full(kept.sum(), EVERY_PERIOD, np.int32))


class Measurements(NamedTuple):
    """The values in a latency file, whatever its layout."""

    layout: str  # for the summary, such as "a labelled 3 × 3 matrix"
    names: list[str]
    source: Longs
    target: Longs
    value: Floats  # in the file's unit; NaN where there is none
    unit: str | None  # if the file states one
    possible_unit: str | None = None  # a word in the file that may be the unit, or may mean something else
