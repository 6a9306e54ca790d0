"""Finds the source of each copy: the holder l with the least rtt(j, l, t), as the model prices it.

Comparing every pair is exact, but takes copies × holders steps. In a large network, one search from all of a
content's holders resolves nearly every copy, and only the rest are compared.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from popray.cdn.checker.pairs import find, pair_keys
from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import EVERY_PERIOD, Instance, Latency
from popray.common.arrays import Floats, Ints, Longs, concatenated_ranges
from popray.common.geography import nearest, unit_vectors

_PAIRS_AT_ONCE = 2_000_000
_MIN_PAIRS_FOR_TREE = 2_000
_UNRESOLVED = -1


class _ListedPairs(NamedTuple):
    """The pairs of servers that the latency table lists for one period."""

    keys: Longs
    rtt_ms: Floats
    reverse: csr_array  # from holder to receiver


class NearestHolderFinder:
    def __init__(self, instance: Instance) -> None:
        self._latency, self._trips = instance.latency, RoundTrips(instance)
        self._points = unit_vectors(instance.servers.latitude, instance.servers.longitude)
        # Shared by the periods with no latency rows of their own.
        self._default_pairs: _ListedPairs | None = None

    def nearest(self, period: int, content: Ints, server: Ints, held: Ints, holder: Ints) -> Ints:
        """The source of each copy of `content` to `server`.

        `held` and `holder` are the period's replicas, as contents and servers. `content` and `held` are
        sorted.
        """
        first = np.searchsorted(held, content)
        holders = np.searchsorted(held, content, side="right") - first
        source = np.where(holders == 1, holder[first], _UNRESOLVED).astype(np.int32)

        _, starts, copies = np.unique(content, return_index=True, return_counts=True)
        if self._latency is None:
            searched = copies * holders[starts] > _MIN_PAIRS_FOR_TREE
        else:  # comparing needs a search from each receiver, and this method one from each content
            searched = np.full(len(starts), len(starts) <= len(np.unique(server)))
        searched &= holders[starts] > 1
        listed = self._listed(self._latency, period) if self._latency and searched.any() else None
        for start, count in zip(starts[searched], copies[searched], strict=True):
            rows, among = slice(start, start + count), holder[first[start] : first[start] + holders[start]]
            source[rows] = (
                _by_links(listed, server[rows], among)
                if listed
                else self._by_coordinates(server[rows], among)
            )

        left = np.flatnonzero(source == _UNRESOLVED)
        left = left[np.argsort(server[left], kind="stable")]  # a receiver's copies share its search
        step = max(1, _PAIRS_AT_ONCE // holders[left].max(initial=1))
        for batch in (left[start : start + step] for start in range(0, len(left), step)):
            source[batch] = self._by_comparing(period, server[batch], holder, first[batch], holders[batch])
        return source

    def _by_coordinates(self, server: Ints, among: Ints) -> Ints:
        return among[nearest(self._points[among], self._points[server], 1)[:, 0]]

    def _by_comparing(self, period: int, server: Ints, holder: Ints, first: Longs, holders: Longs) -> Ints:
        starts, copy = np.cumsum(holders) - holders, np.repeat(np.arange(len(server)), holders)
        candidate = holder[concatenated_ranges(first, first + holders)]
        rtt = self._between(server[copy], candidate, period)
        best = np.flatnonzero(rtt == np.minimum.reduceat(rtt, starts)[copy])
        return candidate[best[np.searchsorted(best, starts)]]

    def _between(self, source: Ints, target: Ints, period: int) -> Floats:
        return self._trips.between(source, target, np.full(len(source), period, np.int32))

    def _listed(self, latency: Latency, period: int) -> _ListedPairs:
        now = latency.period == period
        if self._default_pairs and not now.any():
            return self._default_pairs
        rows = now | (latency.period == EVERY_PERIOD)
        ends = latency.source[rows], latency.target[rows]
        keys = np.union1d(pair_keys(*ends), pair_keys(*ends[::-1]))
        source, target = (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32)
        rtt = self._between(source, target, period)
        listed = _ListedPairs(keys, rtt, csr_array((rtt, (target, source)), shape=(len(self._points),) * 2))
        if not now.any():
            self._default_pairs = listed
        return listed


def _by_links(listed: _ListedPairs, server: Ints, among: Ints) -> Ints:
    """No round trip is below the shortest path, so the nearest holder by path is the answer.

    The exception is a holder whose own row in the latency table is longer than that path: it stays
    unresolved.
    """
    distance, _, source = dijkstra(listed.reverse, indices=among, min_only=True, return_predecessors=True)
    row = find(listed.keys, pair_keys(server, source[server]))
    return np.where((row >= 0) & (listed.rtt_ms[row] > distance[server]), _UNRESOLVED, source[server])
