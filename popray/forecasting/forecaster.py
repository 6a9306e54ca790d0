"""The three parts of a forecast together, and how well they have done on the log so far."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from popray.common.arrays import Floats, Longs, Records
from popray.forecasting.locality import Locality
from popray.forecasting.popularity import Popularity
from popray.forecasting.traffic import Traffic

_PAYBACK_FACTOR, _MOST_PAYBACK_PERIODS = 2.5, 24.0
_CELLS_AT_ONCE = 1 << 22


class PeriodError(NamedTuple):
    """Sums over the contents, in MB, for a period that was forecast just before it began."""

    end: float
    requested: float
    forecast_error: float
    naive_error: float  # of "the same as the last period"


class Forecaster:
    SAVED: ClassVar = {
        **{"popularity": "", "traffic": "", "locality": "", "now": "", "_periods_seen": ""},
        **{"last_period": "content", "next_period": "content"},
    }

    def __init__(self, size_mb: Floats, sites: int, period_seconds: float, periods: int) -> None:
        """`size_mb` is read only for the contents that have been observed."""
        self.period_seconds, self.periods, self._size_mb = period_seconds, periods, size_mb
        self.popularity = Popularity(periods, period_seconds)
        self.traffic, self.locality = Traffic(sites), Locality(sites)
        self.errors: list[PeriodError] = []
        self.last_period, self.next_period = np.zeros((2, 0))  # [content] requests, and those expected
        self.now, self._periods_seen = -np.inf, 0

    def observe(self, requests: Records, period_end: float) -> None:
        self.popularity.observe(requests, period_end)
        self.traffic.observe(requests)
        self.locality.observe(requests)

    def end_period(self, now: float) -> None:
        """Learn from the requests observed since the last call. There must have been some."""
        counts = self.popularity.end_period(self.periods_after)
        self._periods_seen += 1
        self.locality.end_period(now)
        self.traffic.end_period(now)
        size_mb = self._size_mb[: len(counts)]
        forecast, naive = (np.pad(x, (0, len(counts) - len(x))) for x in (self.next_period, self.last_period))
        upcoming = self.popularity.shares(0) * self.traffic.requests(now, now + self.period_seconds).sum()
        if now - self.now < 1.5 * self.period_seconds:
            sums = (float((size_mb * abs(x)).sum()) for x in (counts, forecast - counts, naive - counts))
            self.errors.append(PeriodError(now, *sums))
        self.last_period, self.next_period, self.now = counts, upcoming, now

    def demand(self, contents: Longs, start: float) -> Iterator[tuple[slice, Floats]]:
        """Requests by [period, content, site], for a slice of the `contents` at a time. They must be sorted.

        The periods are the horizon that begins at `start`, and one more for the time after it.
        """
        leads = [*range(self.periods), None]
        ends = start + self.period_seconds * np.append(range(len(leads)), self.periods + self.periods_after)
        traffic = [self.traffic.requests(*span) for span in pairwise(ends)]
        totals = [self.popularity.shares(lead) * sum(at) for lead, at in zip(leads, traffic, strict=True)]
        seen, step = contents[contents < len(self.next_period)], 1 + _CELLS_AT_ONCE // np.size(traffic)
        for first in range(0, len(seen), step):
            some = seen[first : first + step]
            spread = [self.locality.shares(some, at) for at in traffic]
            yield slice(first, first + len(some)), np.array([x[some, None] for x in totals]) * spread

    @property
    def periods_after(self) -> float:
        """How many periods the time after the horizon counts for.

        With the horizon, they make up the *payback time*, within which a copy must repay its price. That is
        far shorter than a replica may last, because a copy that is put off can often be had for free, or
        turns out not to be needed.
        """
        payback = _PAYBACK_FACTOR * (self.popularity.half_life / self.period_seconds) ** 0.5
        return max(1.0, min(payback, _MOST_PAYBACK_PERIODS, self._periods_seen) - self.periods)

    def figures(self, since: float = -np.inf) -> dict[str, Any]:
        """The errors are shares of the MB requested, in the periods that end after `since`."""
        tested = [error for error in self.errors if error.end > since]
        requested, forecast, naive = np.reshape(tested, (-1, 4)).sum(axis=0)[1:].tolist()
        return {
            "half_life_seconds": self.popularity.half_life,
            "periods_tested": len(tested),
            "error": forecast / requested if tested else None,
            "same_as_last_time_error": naive / requested if tested else None,
        }
