"""Which peers each site asks for what."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from popray.applying.actions import Actions
from popray.applying.fleet import Server
from popray.applying.nginx import PlannedRoutes, Route
from popray.applying.stores import path_of
from popray.forecasting.spare_disk import FAR


class RouteFinder:
    """Servers are numbered by their place in `servers`, whose first is the origin."""

    def __init__(
        self, servers: Sequence[Server], actions: Actions, replicas: Mapping[tuple[str, int], bool]
    ) -> None:
        """`replicas` has the plan's, by path and server: True if it is there, and False if it is awaited."""
        self._servers, self._named = servers, actions.routes
        self._number = number = {server.name.lower(): at for at, server in enumerate(servers)}
        self._rtt = np.full((len(servers) + 1,) * 2, np.inf)
        if actions.round_trips:
            *ends, ms = zip(*actions.round_trips, strict=True)
            source, target = ([number.get(name.lower(), -1) for name in names] for names in ends)
            self._rtt[target, source] = ms
            self._rtt[source, target] = ms
        listed = sorted(replicas)
        self.paths = list(dict.fromkeys(path for path, _ in listed))
        self._row = {path: row for row, path in enumerate(self.paths)}
        self._content = np.array([self._row[path] for path, _ in listed], np.int64)
        self._server = np.array([server for _, server in listed], np.int64)
        self._is_there = np.array([replicas[replica] for replica in listed], np.bool_)

    def siblings(self, site: int, caching: Sequence[int]) -> Route:
        """For what the plan leaves out: the two nearest caches, if they are nearer than the origin."""
        rtt = self._rtt[site]
        near = sorted((peer for peer in caching if peer != site and rtt[peer] < rtt[0]), key=rtt.__getitem__)
        first, second, *_ = *near, 0, 0
        return Route(first, second, False)

    def routes(self, site: int) -> PlannedRoutes:
        """The holder that the plan names, or else the nearest; and after one that is awaited, another."""
        if not self.paths:
            return PlannedRoutes(self._content, self._content, [])
        rtt, count, content, server = self._rtt[site], len(self._servers), self._content, self._server
        named = np.full(len(self.paths) + 1, -1)
        for name, holder in self._named.get(self._servers[site].name, {}).items():
            named[self._row.get(_path_of(name) or "", -1)] = self._number.get(holder.lower(), -1)
        rank = np.where(named[content] == server, 0, 1 + np.argsort(np.argsort(rtt, kind="stable"))[server])
        is_usable = (server != site) & (named[content] != 0) & ((rank == 0) | (rtt[server] < rtt[0]))
        nobody, starts = (count + 2) * count, np.flatnonzero(np.diff(content, prepend=-1))
        first, second = (
            np.minimum.reduceat(np.where(among, rank * count + server, nobody), starts) % count
            for among in (is_usable, is_usable & self._is_there)
        )
        first[content[(server == site) & self._is_there]] = 0
        rows = np.flatnonzero(first)
        pairs, pair_of = np.unique((first * count + second * (second != first))[rows], return_inverse=True)
        routes = [
            Route(one, other, bool(rtt[one] >= FAR * rtt[0]))
            for one, other in (divmod(pair, count) for pair in pairs.tolist())
        ]
        return PlannedRoutes(rows, pair_of, routes)


_path_of = cache(path_of)
