"""The three parts of a forecast together, and how well they have done on the log so far."""

from typing import Any, NamedTuple

import numpy as np

from popray.common.arrays import Floats, Longs, Records
from popray.forecasting.locality import Locality
from popray.forecasting.popularity import Popularity
from popray.forecasting.traffic import Traffic

_PAYBACK_FACTOR, _MOST_PAYBACK_PERIODS = 2.5, 24.0


class ExpectedDemand(NamedTuple):
    """Expected requests. The last period stands for all the time after the horizon."""

    contents: Longs  # [row]
    counts: Floats  # [period, row, site]


class PeriodError(NamedTuple):
    """Sums over the contents, in MB, for a period that was forecast just before it began."""

    end: float
    requested: float
    forecast_error: float
    naive_error: float  # of "the same as the last period"


class Forecaster:
    def __init__(self, size_mb: Floats, sites: int, period_seconds: float, periods: int) -> None:
        """`size_mb` is read only for the contents that have been observed."""
        self.period_seconds, self.periods, self._size_mb = period_seconds, periods, size_mb
        self._popularity = Popularity(periods)
        self._traffic, self._locality = Traffic(sites), Locality(sites)
        self.errors: list[PeriodError] = []
        self.last_period, self.next_period = np.zeros((2, 0))  # [content] requests, and those expected
        self._now, self._periods_seen = -np.inf, 0

    def observe(self, requests: Records, period_end: float) -> None:
        self._popularity.observe(requests, period_end)
        self._traffic.observe(requests)
        self._locality.observe(requests)

    def end_period(self, now: float) -> None:
        """Learn from the requests observed since the last call. There must have been some."""
        counts = self._popularity.end_period(self.periods_after)
        self._periods_seen += 1
        self._locality.end_period(now)
        self._traffic.end_period(now)
        size_mb = self._size_mb[: len(counts)]
        forecast, naive = (np.pad(x, (0, len(counts) - len(x))) for x in (self.next_period, self.last_period))
        upcoming = self._popularity.shares(0) * self._traffic.requests(now, now + self.period_seconds).sum()
        if now - self._now < 1.5 * self.period_seconds:
            sums = (float((size_mb * abs(x)).sum()) for x in (counts, forecast - counts, naive - counts))
            self.errors.append(PeriodError(now, *sums))
        self.last_period, self.next_period, self._now = counts, upcoming, now

    def demand(self, contents: Longs, start: float) -> ExpectedDemand:
        """For the horizon that begins at `start`, and what follows it. `contents` must be sorted."""
        counts, seen = [], contents[contents < len(self.next_period)]
        for lead in range(self.periods + 1):
            begins = start + lead * self.period_seconds
            length = self.period_seconds * (1 if lead < self.periods else self.periods_after)
            traffic = self._traffic.requests(begins, begins + length)
            totals = self._popularity.shares(lead if lead < self.periods else None)[seen] * traffic.sum()
            counts.append(totals[:, None] * self._locality.shares(seen, traffic))
        return ExpectedDemand(contents, np.pad(counts, ((0, 0), (0, len(contents) - len(seen)), (0, 0))))

    @property
    def periods_after(self) -> float:
        """What the horizon leaves of the *payback time*, within which a copy must repay its price.

        That is far less than a replica may last, because a copy that is put off can often be had for free, or
        turns out not to be needed. The rule was found by replaying logs.
        """
        payback = _PAYBACK_FACTOR * (self._popularity.half_life / self.period_seconds) ** 0.5
        return max(1.0, min(payback, _MOST_PAYBACK_PERIODS, self._periods_seen) - self.periods)

    def figures(self, since: float = -np.inf) -> dict[str, Any]:
        """The errors are shares of the MB requested, in the periods that end after `since`."""
        tested = [error for error in self.errors if error.end > since]
        requested, forecast, naive = np.reshape(tested, (-1, 4)).sum(axis=0)[1:].tolist()
        return {
            "half_life_seconds": self._popularity.half_life,
            "periods_tested": len(tested),
            "error": forecast / requested if tested else None,
            "same_as_last_time_error": naive / requested if tested else None,
        }
