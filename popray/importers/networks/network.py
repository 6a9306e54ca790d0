"""A network as read from a file, with an account of the reading."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popray.cdn.checker.links import Links
from popray.cdn.checker.pairs import find, pair_keys
from popray.cdn.model.instance import EVERY_PERIOD, Latency
from popray.common.arrays import Flags, Floats, Ints, Longs
from popray.common.geography import unit_vectors
from popray.importers.imported import Account

MS_PER_KM = 0.015  # the model's default
DIGITS = 6  # of a round trip in ms: 0.17 s is 170, not 170.00000000000003


@dataclass(frozen=True, eq=False)
class Network:
    """Every node can reach every other, by the model's rules for a latency table."""

    file: str
    names: list[str]
    latitude: Floats  # NaN where the file has none
    longitude: Floats
    is_junction: Flags
    links: Latency
    account: Account

    @cached_property
    def points(self) -> Floats:
        return unit_vectors(self.latitude, self.longitude)

    def round_trips(self, sources: Longs, targets: Longs) -> Floats:
        """From each of `sources` to each of `targets`."""
        rows, columns = np.repeat(sources, len(targets)), np.tile(targets, len(sources))
        rtt = self._paths.between(rows.astype(np.int32), columns.astype(np.int32))
        return rtt.reshape(len(sources), len(targets))

    @cached_property
    def _paths(self) -> Links:
        return Links(self.links, len(self.names), EVERY_PERIOD)


def as_links(source: Ints | Longs, target: Ints | Longs, rtt_ms: Floats) -> Latency:
    """From one row for each direction. A row serves both ways, so one that mirrors another is left out."""
    source, target = source.astype(np.int32), target.astype(np.int32)
    order = np.argsort(pair_keys(source, target))
    source, target, rtt_ms = source[order], target[order], rtt_ms[order].round(DIGITS)
    mirror = find(pair_keys(source, target), pair_keys(target, source))
    kept = (source <= target) | (mirror < 0) | (rtt_ms[mirror] != rtt_ms)
    return Latency(source[kept], target[kept], rtt_ms[kept], np.full(kept.sum(), EVERY_PERIOD, np.int32))
