"""The backlog and replication costs, which depend on earlier periods and are accumulated in order."""

import numpy as np

from popray.cdn.checker.holdings import Holdings
from popray.cdn.checker.prices import backlog_price, copy_price
from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import Instance
from popray.common.arrays import Floats

# Summing fractions leaves errors of this size. Pricing them would change no cost visibly, but would
# need the farthest server of every site.
_FLOAT_NOISE = 1e-13
_MIN_REPORTED_BACKLOG = 1e-6  # the service figures ignore a smaller backlog


class BacklogAccumulator:
    """Each array is indexed by request."""

    def __init__(self, instance: Instance, trips: RoundTrips) -> None:
        self._instance, self._trips = instance, trips
        requests, contents = instance.requests, instance.contents
        self._last_period = contents.last_period[requests.content]
        size = contents.size_mb[requests.content]
        self.pace = np.minimum(1, requests.max_rate_mbps * instance.period_seconds / 8 / size)
        self.received = np.zeros(len(requests))
        self.ever_behind = np.zeros(len(requests), bool)
        self.unserved = np.zeros(len(requests))
        self.cost = 0.0

    def close_period(self, period: int, received: Floats) -> None:
        requests = self._instance.requests
        self.received += received
        due = np.minimum(1, (period + 1 - requests.period) * self.pace)
        backlog = due - self.received
        is_open = (requests.period <= period) & (period <= self._last_period) & (requests.count > 0)
        request = np.flatnonzero(is_open & (backlog > _FLOAT_NOISE)).astype(np.int32)
        if not len(request):
            return
        self.cost += float(
            np.sum(backlog_price(self._instance, self._trips, request, period) * backlog[request])
        )
        behind = request[backlog[request] > _MIN_REPORTED_BACKLOG]
        self.ever_behind[behind] = True
        ending = behind[self._last_period[behind] == period]
        self.unserved[ending] = backlog[ending]


class CopyAccumulator:
    def __init__(self, instance: Instance, trips: RoundTrips) -> None:
        self._instance, self._trips = instance, trips
        self._previous: Holdings | None = None
        self.copies = 0
        self.copied_mb = 0.0
        self.cost = 0.0

    def open_period(self, held: Holdings) -> None:
        previous, self._previous = self._previous, held
        if previous is None:
            return
        contents = self._instance.contents
        was_alive = (contents.first_period <= previous.period) & (previous.period <= contents.last_period)
        copied = was_alive[held.content] & ~previous.has(held.content, held.server)
        content, server = held.content[copied], held.server[copied]
        self.copies += len(content)
        self.copied_mb += float(contents.size_mb[content].sum())
        self.cost += float(copy_price(self._instance, self._trips, content, server, previous).sum())
