"""Each content's share of the coming requests, pooled over all sites.

The forecast is a weighted sum of the content's past shares, under half-lives from minutes to weeks. The
weights are those that would have forecast the log's recent periods best (Poisson likelihood, by EM). Each
*class* of contents has weights of its own, since one request promises less than many, and a content that has
gone quiet less than one that is busy.
"""

from typing import ClassVar

import numpy as np

from popray.common.arrays import Floats, Records
from popray.forecasting.decayed_counts import DecayedCounts

HALF_LIVES = 225.0 * 4.0 ** np.arange(8)  # seconds: from about 4 minutes to 43 days
# The limits between classes, in requests: under the longest half-life, and under that nearest to a period.
LASTING_LIMITS, RECENT_LIMITS = np.array([1.5, 3.5, 10.0, 50.0]), np.array([0.5, 3.5, 20.0])
CLASSES = (len(LASTING_LIMITS) + 1) * (len(RECENT_LIMITS) + 1)
FIRST_WEIGHT = 0.9 / len(HALF_LIVES)
_PRIOR_REQUESTS = 2.0  # what the first weights count for, so that none ever becomes 0
_MOST_PERIODS, _MOST_ROWS = 1000, 20_000  # of the past that the weights are fitted to
_EM_STEPS = 5  # after each period, from the last weights


class _Features:
    """What is known of each content at one moment."""

    SAVED: ClassVar = {"shares": "content", "class_of": "content", "totals": ""}

    def __init__(self, decayed: Floats, recent: int) -> None:
        """`recent` is the half-life that tells a busy content from a quiet one."""
        self.shares = decayed / decayed.sum(axis=0)  # [content, half-life]
        self.class_of = np.searchsorted(LASTING_LIMITS, decayed[:, -1]) * (len(RECENT_LIMITS) + 1)
        self.class_of += np.searchsorted(RECENT_LIMITS, decayed[:, recent])
        by_class = [np.bincount(self.class_of, column, CLASSES) for column in self.shares.T]
        self.totals = np.stack(by_class, axis=1, dtype=np.float64)  # [class, half-life] of the shares


class _Mixture:
    """The weights for one *lead*: the number of periods between the forecast and the period forecast.

    They are fitted to the latest periods. Each has a row for every known content that was requested in it.
    """

    SAVED: ClassVar = dict.fromkeys(
        ("weights", "explained", "_shares", "_class_of", "_counts", "_rows", "_exposure"), ""
    )

    def __init__(self) -> None:
        self.weights = np.full((CLASSES, len(HALF_LIVES)), FIRST_WEIGHT)
        self.explained = np.ones(len(HALF_LIVES))  # the requests that each half-life accounts for
        self._shares, self._counts = np.zeros((0, len(HALF_LIVES))), np.zeros(0)  # [row]
        self._class_of, self._rows = np.zeros((2, 0), np.int64)  # [row], and [period] its number of rows
        self._exposure = np.zeros((0, *self.weights.shape))  # [period] what weights of 1 would have forecast

    def learn(self, features: _Features, counts: Floats) -> None:
        asked = np.flatnonzero(counts[: len(features.class_of)])
        newest_first = np.cumsum(np.append(self._rows, len(asked))[::-1])[:_MOST_PERIODS]
        periods = max(1, int(np.searchsorted(newest_first, _MOST_ROWS, "right")))
        first = len(self._counts) + len(asked) - newest_first[periods - 1]
        self._shares = np.concatenate([self._shares[first:], features.shares[asked]])
        self._class_of = np.append(self._class_of[first:], features.class_of[asked])
        self._counts = np.append(self._counts[first:], counts[asked])
        self._rows = np.append(self._rows, len(asked))[-periods:]
        self._exposure = np.concatenate([self._exposure, [counts.sum() * features.totals]])[-periods:]

        exposure = self._exposure.sum(axis=0) + _PRIOR_REQUESTS
        for number, weights in enumerate(self.weights):
            rows = self._class_of == number
            shares, requests = self._shares[rows], self._counts[rows]
            for _ in range(_EM_STEPS):
                # einsum, unlike BLAS, sums in one order whatever the number of threads.
                ratios = requests / np.einsum("ck,k->c", shares, weights)
                explained = weights * np.einsum("c,ck->k", ratios, shares)
                weights[:] = (explained + _PRIOR_REQUESTS * FIRST_WEIGHT) / exposure[number]
        self.explained = (self.weights * exposure).sum(axis=0)

    def shares(self, features: _Features) -> Floats:
        return np.asarray(np.einsum("ck,ck->c", features.shares, self.weights[features.class_of]))


class Popularity:
    SAVED: ClassVar = dict.fromkeys(("_counts", "by_lead", "after", "_features", "_earlier", "_lead"), "")

    def __init__(self, periods: int, period_seconds: float) -> None:
        """It forecasts so many periods one by one, and the time after them as a whole."""
        self._periods, self._counts = periods, DecayedCounts(HALF_LIVES)
        self.recent = int(abs(np.log(HALF_LIVES / (0.7 * period_seconds))).argmin())
        self.by_lead, self.after = [_Mixture() for _ in range(max(1, periods))], _Mixture()
        self._features = _Features(np.zeros((0, len(HALF_LIVES))), 0)
        # Longer leads are tested from one moment at a time, so that memory does not grow with their number.
        self._earlier, self._lead = _Features(np.zeros((0, len(HALF_LIVES))), 0), 0

    @property
    def half_life(self) -> float:
        """Seconds: the mean half-life, weighted by the requests that each accounts for."""
        return float(np.exp(np.average(np.log(HALF_LIVES), weights=self.by_lead[0].explained)))

    def observe(self, requests: Records, period_end: float) -> None:
        self._counts.observe(requests, period_end)

    def end_period(self, periods_after: float) -> Floats:
        """Learn from the period that was last observed, and return each content's requests in it."""
        counts, decayed = self._counts.end_period()
        if has_past := len(self._features.class_of) > 0:
            self.by_lead[0].learn(self._features, counts)
            if self._lead >= self._periods:
                self.after.learn(self._earlier, counts)
            elif self._lead > 0:
                self.by_lead[self._lead].learn(self._earlier, counts)
        self._features, self._lead = _Features(decayed, self.recent), self._lead + 1
        if not has_past or self._lead >= self._periods + round(periods_after):
            self._earlier, self._lead = self._features, 0
        return counts

    def shares(self, lead: int | None) -> Floats:
        """[content]; with no lead, for the time after. What they lack of 1 is for contents not yet known."""
        shares = (self.after if lead is None else self.by_lead[lead]).shares(self._features)
        return np.asarray(shares / max(1.0, shares.sum()))
