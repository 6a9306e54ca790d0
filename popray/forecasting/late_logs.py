"""The end of the logs, which a forecast takes for "now". Clocks can be wrong, and logs can arrive late."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from popray.common.arrays import Flags, Floats, Records
from popray.forecasting.forecaster import Forecaster
from popray.importers.logs.demand.horizon import DAY
from popray.importers.logs.demand.scan import ScanStats
from popray.importers.logs.demand.spool import Spool
from popray.importers.logs.request_log import REQUEST
from popray.importers.logs.steps import keep_times
from popray.importers.logs.summary import STRAY_TIME

LONGEST_DELAY = 2 * DAY  # a site that has been silent for longer is taken to have closed
_LEAST_GAP_MINUTES, _GAP_FACTOR = 10, 3
LEAST_MISSED = 20  # requests; so many do not fail to come by chance


def drop_future_lines(spool: Spool, stats: ScanStats) -> None:
    """Those few that follow a gap far longer than any before it."""
    counted: Counter[float] = Counter()
    for rows in spool:
        minutes, counts = np.unique(rows["time"].to_numpy() // 60, return_counts=True)
        counted.update(dict(zip(minutes.tolist(), counts.tolist(), strict=True)))
    minute, lines = np.reshape(sorted(counted.items()), (-1, 2)).T
    gap, later = np.diff(minute), (lines.sum() - np.cumsum(lines))[:-1]
    longest = np.maximum.accumulate(np.append(0, gap))[:-1]
    are_few = later <= min(lines.sum() / 10, max(3, lines.sum() / 100))
    is_cut = are_few & (gap > np.maximum(_LEAST_GAP_MINUTES, _GAP_FACTOR * longest)) & (longest > 0)
    if is_cut.any():
        keep_times(spool, stats, -math.inf, 60 * (minute[is_cut.argmax()] + 1), STRAY_TIME)


def last_lines(blocks: Iterable[Records], sites: int) -> Floats:
    """[site] the time of its last request."""
    last = np.full(sites, -np.inf)
    for block in blocks:
        np.maximum.at(last, block["site"], block["time"])
    return last


class LateLogs:
    """Stands in for what late sites have not logged yet, with requests drawn from the forecast.

    A site is late if it has been silent for twice its longest recent pause, and usually has many requests
    in that time.
    """

    SAVED: ClassVar = {"last": "site", "_pause": "site"}

    def __init__(self, sites: int) -> None:
        self.last, self._pause = np.zeros((2, sites))  # the time of its latest line so far, or 0
        self.is_late = np.zeros(sites, np.bool_)
        self.longest_delay = np.full(sites, LONGEST_DELAY, np.float64)

    def observe(self, requests: Records) -> None:
        order = np.argsort(requests["site"], kind="stable")
        site, time = requests["site"][order], requests["time"][order]
        starts = np.flatnonzero(np.diff(site, prepend=-1))
        pauses, heard = np.diff(time, prepend=0.0), site[starts]
        pauses[starts] = np.where(self.last[heard] > 0, time[starts] - self.last[heard], 0.0)
        self._pause[heard] = np.maximum(self._pause[heard] / 2, np.maximum.reduceat(pauses, starts))
        self.last[heard] = np.maximum.reduceat(time, starts)

    def stand_ins(self, forecaster: Forecaster, end: float, has_ended: Flags, now: float) -> Records:
        """For the period that ends at `end`. `has_ended` marks the sites that have no later lines."""
        silence, drawn = now - self.last, [np.zeros(0, REQUEST)]
        if not forecaster.next_period.any():
            return drawn[0]
        is_overdue = (silence > np.maximum(60, 2 * self._pause)) & (silence <= self.longest_delay)
        generator, start = np.random.default_rng(abs(int(end))), end - forecaster.period_seconds
        for site in np.flatnonzero(has_ended & is_overdue & (self.last > 0)).tolist():
            if forecaster.traffic.usual(self.last[site], now)[site] < LEAST_MISSED:
                continue
            self.is_late[site], begins = True, max(start, forecaster.now, self.last[site])
            traffic = forecaster.traffic.requests(begins, end)
            weight = forecaster.locality.liking(site) * forecaster.next_period
            counts = generator.poisson(traffic[site] * weight / weight.sum())
            drawn.append(requests := np.zeros(np.count_nonzero(counts), REQUEST))
            requests["time"], requests["site"] = generator.uniform(begins, end, len(requests)), site
            requests["content"], requests["weight"] = np.flatnonzero(counts), counts[counts > 0]
        return np.concatenate(drawn, dtype=REQUEST)
