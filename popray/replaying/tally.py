"""The figures of one policy, from the server that answered each request. They count after the warm-up."""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.model.instance import SECONDS_PER_MONTH
from popray.common.arrays import Floats, Ints, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import kernel
from popray.forecasting.network import Tariff
from popray.replaying.disks import DROP, ORIGIN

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
    def __init__(self, size_mb: Floats, rtt_ms: Floats, since: float, last: float, push_price: float) -> None:
        self._sums = _Sums(size_mb, rtt_ms, *np.zeros((2, *rtt_ms.shape)), *np.zeros((3, len(rtt_ms))))
        self._since, self._last, self._push_price = since, last, push_price
        self._pushed_mb, self._mb_seconds = np.zeros_like(rtt_ms), np.zeros(len(rtt_ms))
        self.periods: list[PeriodCosts] = []

    def add_events(self, events: Records, times: Floats) -> None:
        """A new replica counts as held until the last request, and a drop takes back what is left of that."""
        mb = np.where(events["action"] == DROP, -1, 1) * self._sums.size_mb[events["content"]]
        np.add.at(self._mb_seconds, events["site"], mb * (self._last - times.clip(self._since)))

    def add(self, period_end: float, pushed_mb: Floats | None, requests: Records, answers: Ints) -> None:
        """`pushed_mb` is [site, source], for the pushes just before these requests."""
        first, push_mb_ms = int(np.searchsorted(requests["time"], self._since)), 0.0
        if first == len(requests):
            return
        if first == 0 and pushed_mb is not None:
            self._pushed_mb += pushed_mb
            push_mb_ms = (pushed_mb * self._sums.rtt_ms).sum()
        delivery, origin_mb = _add(self._sums, requests[first:], answers[first:])
        costs = np.array([delivery, self._push_price * push_mb_ms, origin_mb])
        if self.periods and self.periods[-1].end == period_end:
            costs += self.periods.pop()[1:]
        self.periods.append(PeriodCosts(period_end, *costs.tolist()))

    def bill(self, tariff: Tariff) -> dict[str, float]:
        copy_per_gb = tariff.copy_per_gb[:, None] + tariff.egress_per_gb
        in_mb = {
            "egress": (self._sums.sent_mb * tariff.egress_per_gb).sum(),
            "copies": (self._pushed_mb * copy_per_gb).sum(),
            "storage": (self._mb_seconds.clip(0) * tariff.storage_per_gb_month).sum() / SECONDS_PER_MONTH,
        }
        return {term: float(price) / 1000 for term, price in (in_mb | {"total": sum(in_mb.values())}).items()}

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
            "pushed_mb": float(self._pushed_mb.sum()),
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
