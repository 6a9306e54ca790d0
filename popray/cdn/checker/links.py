"""Round trips from a latency table, in one period: a listed value, or else the shortest path."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from popray.cdn.checker.pairs import find, pair_keys
from popray.cdn.model.instance import EVERY_PERIOD, Latency
from popray.common.arrays import Floats, Ints

_CELLS_AT_ONCE = 1_000_000
# Limits of successive bounded searches, in median link lengths.
_SEARCH_RADII = np.array([2.0, 4.0, 8.0, 16.0, 32.0])


class Links:
    def __init__(self, latency: Latency, servers: int, period: int) -> None:
        now, always = latency.period == period, latency.period == EVERY_PERIOD
        forward = pair_keys(latency.source, latency.target)
        backward = pair_keys(latency.target, latency.source)
        # In the model's order of precedence: `unique` keeps the first of each pair.
        keys = np.concatenate((forward[now], backward[now], forward[always], backward[always]))
        rtts = np.concatenate([latency.rtt_ms[rows] for rows in (now, now, always, always)])
        self._keys, first = np.unique(keys, return_index=True)
        self._rtt = rtts[first]
        self._servers = servers
        # Built from CSR arrays, so that a link of length zero is not dropped.
        starts = np.searchsorted(self._keys >> 32, np.arange(servers + 1)).astype(np.int32)
        targets = (self._keys & 0xFFFFFFFF).astype(np.int32)
        self._graph = csr_array((self._rtt, targets, starts), shape=(servers, servers))
        lengths = self._rtt[self._rtt > 0]
        self._limits = [*(np.median(lengths) * _SEARCH_RADII if len(lengths) else []), np.inf]

    def between(self, source: Ints, target: Ints) -> Floats:
        rtt = self._listed(source, target)
        # Most pairs are close, so start with a small radius and widen it only for the pairs not found.
        for limit in self._limits:
            unknown = np.flatnonzero(np.isinf(rtt))
            rtt[unknown] = self._shortest(source[unknown], target[unknown], limit)
        return rtt

    def least(self, source: Ints, target: Ints, group: Ints, groups: int) -> Floats:
        """The least round trip in each group of pairs; infinite for an empty group."""
        rtt = self._listed(source, target)
        least = np.full(groups, np.inf)
        np.minimum.at(least, group, rtt)
        unknown = np.flatnonzero(np.isinf(rtt))
        for limit in self._limits:
            np.minimum.at(least, group[unknown], self._shortest(source[unknown], target[unknown], limit))
            unknown = unknown[least[group[unknown]] > limit]  # only these can have a nearer pair further out
        return least

    def farthest(self, source: Ints, among: Ints) -> Floats:
        """The greatest round trip from each source to the servers in `among`."""
        farthest = np.empty(len(source))
        for start, rtts in self._search(source, np.inf):
            listed = self._graph[source[start : start + len(rtts)]].tocoo()
            rtts[listed.row, listed.col] = listed.data  # used as listed, even where a detour is shorter
            farthest[start : start + len(rtts)] = rtts[:, among].max(axis=1)
        return farthest

    def _listed(self, source: Ints, target: Ints) -> Floats:
        """The listed round trip of each pair, or infinity if it needs a shortest-path search."""
        rtt = np.where(source == target, 0.0, np.inf)
        link = find(self._keys, pair_keys(source, target))
        rtt[link >= 0] = self._rtt[link[link >= 0]]
        return rtt

    def _shortest(self, source: Ints, target: Ints, limit: float) -> Floats:
        """Infinite for a pair whose shortest path is longer than `limit`."""
        sources, row = np.unique(source, return_inverse=True)
        order = np.argsort(row)
        ordered_rows = row[order]
        shortest = np.empty(len(source))
        for start, rtts in self._search(sources, limit):
            low, high = np.searchsorted(ordered_rows, (start, start + len(rtts)))
            pairs = order[low:high]
            shortest[pairs] = rtts[row[pairs] - start, target[pairs]]
        return shortest

    def _search(self, sources: Ints, limit: float) -> Iterator[tuple[int, Floats]]:
        step = max(1, _CELLS_AT_ONCE // self._servers)
        for start in range(0, len(sources), step):
            yield start, dijkstra(self._graph, indices=sources[start : start + step], limit=limit)
