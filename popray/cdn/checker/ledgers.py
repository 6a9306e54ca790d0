"""The two cost terms that depend on what went before, added up as the periods pass."""

import numpy as np

from popray.cdn.checker.holdings import Holdings
from popray.cdn.checker.prices import backlog_price, copy_price
from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import Instance
from popray.common.arrays import Floats

# Adding up fractions leaves errors of this size. Pricing them would change no cost visibly, but would
# need the farthest server of every site.
_FLOAT_NOISE = 1e-13
_NOTICEABLE = 1e-6  # the least backlog that an operator's figures count


class BacklogLedger:
    """Each array has one value for each request."""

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
        behind = request[backlog[request] > _NOTICEABLE]
        self.ever_behind[behind] = True
        ending = behind[self._last_period[behind] == period]
        self.unserved[ending] = backlog[ending]


class CopyLedger:
    def __init__(self, instance: Instance, trips: RoundTrips) -> None:
        self._instance, self._trips = instance, trips
        self._before: Holdings | None = None
        self.copies = 0
        self.copied_mb = 0.0
        self.cost = 0.0

    def open_period(self, held: Holdings) -> None:
        before, self._before = self._before, held
        if before is None:
            return
        contents = self._instance.contents
        was_alive = (contents.first_period <= before.period) & (before.period <= contents.last_period)
        copied = was_alive[held.content] & ~before.has(held.content, held.server)
        content, server = held.content[copied], held.server[copied]
        self.copies += len(content)
        self.copied_mb += float(contents.size_mb[content].sum())
        self.cost += float(copy_price(self._instance, self._trips, content, server, before).sum())
