"""The figures of one policy, from the server that answered each request. They count after the warm-up."""

from typing import Any, NamedTuple

import numpy as np

from popray.common.arrays import Floats, Ints, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import kernel
from popray.replaying.disks import ORIGIN

PEAK_SECONDS = 300.0  # a server's peak is its busiest interval of this length
PERCENTILES = (50, 90, 95, 99)


@by_reference
class _Sums(NamedTuple):
    size_mb: Floats  # [content]
    rtt_ms: Floats  # [site, server]
    sent_mb: Floats  # [site, server]
    requests: Floats  # [site, server]
    interval: Floats  # [server] the number of the latest interval in which it sent anything
    interval_mb: Floats  # [server]
    peak_mb: Floats  # [server]


class PeriodCosts(NamedTuple):
    end: float
    delivery: float
    pushes: float  # as the period began
    origin_mb: float  # to clients


class Tally:
    def __init__(self, size_mb: Floats, rtt_ms: Floats, since: float, push_price: float) -> None:
        self._sums = _Sums(size_mb, rtt_ms, *np.zeros((2, *rtt_ms.shape)), *np.zeros((3, len(rtt_ms))))
        self._since, self._push_price, self._pushed_mb = since, push_price, 0.0
        self.periods: list[PeriodCosts] = []

    def add(self, period_end: float, pushed: tuple[float, float], requests: Records, answers: Ints) -> None:
        """`pushed` is the MB, and the MB × ms, of the pushes just before these requests."""
        first = int(np.searchsorted(requests["time"], self._since))
        if first == len(requests):
            return
        pushed_mb, push_mb_ms = pushed if first == 0 else (0.0, 0.0)
        delivery, origin_mb = _add(self._sums, requests[first:], answers[first:])
        costs = np.array([delivery, self._push_price * push_mb_ms, origin_mb])
        if self.periods and self.periods[-1].end == period_end:
            costs += self.periods.pop()[1:]
        self.periods.append(PeriodCosts(period_end, *costs.tolist()))
        self._pushed_mb += pushed_mb

    def figures(self, servers: list[str]) -> dict[str, Any]:
        sums = self._sums
        delivery, pushes = (
            sum(getattr(one, name) for one in self.periods) for name in ("delivery", "pushes")
        )
        order = np.argsort(sums.rtt_ms, axis=None)
        so_far = np.cumsum(sums.requests.ravel()[order])
        places = np.searchsorted(so_far, so_far[-1] * np.array(PERCENTILES) / 100)
        return {
            "total": delivery + pushes,
            "delivery": delivery,
            "pushes": pushes,
            "site_share": float(sums.sent_mb.trace() / sums.sent_mb.sum()),
            "origin_share": float(sums.sent_mb[:, ORIGIN].sum() / sums.sent_mb.sum()),
            "rtt_ms": {
                f"p{p}": ms
                for p, ms in zip(PERCENTILES, sums.rtt_ms.ravel()[order[places]].tolist(), strict=True)
            }
            | {"mean": float((sums.requests * sums.rtt_ms).sum() / so_far[-1])},
            "origin_mb": float(sums.sent_mb[:, ORIGIN].sum()),
            "pushed_mb": self._pushed_mb,
            "peak_mbps": dict(zip(servers, (sums.peak_mb * 8 / PEAK_SECONDS).tolist(), strict=True)),
        }


@kernel
def _add(sums: _Sums, requests: Records, answers: Ints) -> tuple[float, float]:
    """Returns the requests' cost, and the MB that the origin sent."""
    cost, origin_mb = 0.0, 0.0
    for index, request in enumerate(requests):
        server, mb = answers[index], request.weight * sums.size_mb[request.content]
        cost, origin_mb = cost + mb * sums.rtt_ms[request.site, server], origin_mb + mb * (server == ORIGIN)
        sums.sent_mb[request.site, server] += mb
        sums.requests[request.site, server] += request.requests
        interval = request.time // PEAK_SECONDS
        if interval != sums.interval[server]:
            sums.interval[server], sums.interval_mb[server] = interval, 0.0
        sums.interval_mb[server] += mb
        sums.peak_mb[server] = max(sums.peak_mb[server], sums.interval_mb[server])
    return cost, origin_mb
