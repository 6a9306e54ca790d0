"""The model's rtt(a, b, t), computed only for the pairs that a plan needs."""

import numpy as np

from popray.cdn.checker.great_circle import GreatCircleRoundTrips
from popray.cdn.checker.holdings import Holdings
from popray.cdn.checker.links import Links
from popray.cdn.model.instance import EVERY_PERIOD, Instance
from popray.common.arrays import Floats, Ints

PeriodRoundTrips = GreatCircleRoundTrips | Links
_PAIRS_AT_ONCE = 2_000_000


class RoundTrips:
    """All periods with no latency rows of their own form one *epoch*, and share cached results."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._serving = np.flatnonzero(instance.servers.serving).astype(np.int32)
        self._epoch = np.full(instance.periods, EVERY_PERIOD)
        if instance.latency is not None:
            special = instance.latency.period[instance.latency.period != EVERY_PERIOD]
            self._epoch[special] = special
        self._cache: dict[int, tuple[PeriodRoundTrips, Floats]] = {}

    def between(self, source: Ints, target: Ints, period: Ints) -> Floats:
        rtt = np.empty(len(source))
        epochs = self._epoch[period]
        for epoch in np.unique(self._epoch):
            if len(rows := np.flatnonzero(epochs == epoch)):
                network, _ = self._network(epoch)
                rtt[rows] = network.between(source[rows], target[rows])
        return rtt

    def matrix(self) -> Floats:
        """[source, target] in period 0."""
        servers = len(self._instance.servers)
        source, target = np.indices((servers, servers), np.int32).reshape(2, -1)
        return self.between(source, target, np.zeros_like(source)).reshape(servers, servers)

    def to_farthest_serving(self, site: Ints, period: int) -> Floats:
        network, farthest = self._network(self._epoch[period])
        new = np.unique(site[np.isnan(farthest[site])])
        farthest[new] = network.farthest(new, self._serving)
        return farthest[site]

    def to_nearest_holder(self, server: Ints, content: Ints, held: Holdings) -> Floats:
        """Infinite where no server holds the content."""
        network, _ = self._network(self._epoch[held.period])
        first = np.searchsorted(held.content, content)
        holders = np.searchsorted(held.content, content, side="right") - first
        nearest = np.empty(len(server))
        step = max(1, _PAIRS_AT_ONCE // holders.max(initial=1))
        for start in range(0, len(server), step):
            batch = slice(start, start + step)
            counts = holders[batch]
            group = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
            rank = np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
            holder = held.server[first[batch][group] + rank]
            nearest[batch] = network.least(server[batch][group], holder, group, len(counts))
        return nearest

    def _network(self, epoch: int) -> tuple[PeriodRoundTrips, Floats]:
        """An epoch's round trips, and a cache of each site's farthest one, which is NaN until computed."""
        if epoch not in self._cache:
            # Only the shared epoch recurs. Evicting the others keeps memory independent of the horizon.
            self._cache = {key: value for key, value in self._cache.items() if key == EVERY_PERIOD}
            latency, servers = self._instance.latency, len(self._instance.servers)
            trips = (
                GreatCircleRoundTrips(self._instance) if latency is None else Links(latency, servers, epoch)
            )
            self._cache[epoch] = trips, np.full(servers, np.nan)
        return self._cache[epoch]
