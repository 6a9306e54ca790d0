"""Each content's share of the coming requests, pooled over all sites.

The forecast is a weighted sum of the content's past shares, under half-lives from minutes to weeks. The
weights are those that would have forecast the log's recent periods best (Poisson likelihood, by EM). Each
*class* of contents has weights of its own, since one request promises less than many, and a content that has
gone quiet less than one that is busy.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from popray.common.arrays import Floats, Longs, Records
from popray.forecasting.decayed_counts import DecayedCounts

_HALF_LIVES = 225.0 * 4.0 ** np.arange(8)  # seconds: from about 4 minutes to 43 days
# The limits between classes, in requests: under the longest half-life, and in the last period.
_LASTING_LIMITS, _RECENT_LIMITS = np.array([1.5, 3.5, 10.0, 50.0]), np.array([0.5, 3.5, 20.0])
_CLASSES = (len(_LASTING_LIMITS) + 1) * (len(_RECENT_LIMITS) + 1)
_FIRST_WEIGHT = 0.9 / len(_HALF_LIVES)
_PRIOR_REQUESTS = 2.0  # what the first weights count for, so that none ever becomes 0
_MOST_PERIODS, _MOST_ROWS = 96, 20_000  # of the past that the weights are fitted to
_EM_STEPS = 5  # after each period, from the last weights


class _Features(NamedTuple):
    shares: Floats  # [content, half-life]
    class_of: Longs  # [content]
    totals: Floats  # [class, half-life] of the shares


class _Trial(NamedTuple):
    """One period's requests, beside what was known before. The rows are the known contents that had any."""

    shares: Floats
    class_of: Longs
    counts: Floats
    exposure: Floats  # [class, half-life] the requests that a weight of 1 would have forecast


class _Mixture:
    """The weights for one *lead*: the number of periods between the forecast and the period forecast."""

    def __init__(self) -> None:
        self.weights = np.full((_CLASSES, len(_HALF_LIVES)), _FIRST_WEIGHT)
        self.explained = np.ones(len(_HALF_LIVES))  # the requests that each half-life accounts for
        self._trials: deque[_Trial] = deque(maxlen=_MOST_PERIODS)

    def learn(self, features: _Features, counts: Floats) -> None:
        asked, trials = np.flatnonzero(counts[: len(features.class_of)]), self._trials
        exposure = counts.sum() * features.totals
        trials.append(_Trial(features.shares[asked], features.class_of[asked], counts[asked], exposure))
        while len(trials) > 1 and sum(len(trial.counts) for trial in trials) > _MOST_ROWS:
            trials.popleft()
        shares, class_of, requests = (np.concatenate([t[field] for t in trials]) for field in range(3))
        exposure = np.sum([trial.exposure for trial in trials], axis=0) + _PRIOR_REQUESTS
        for number in range(_CLASSES):
            rows, weights = class_of == number, self.weights[number]
            own_shares, own_requests = shares[rows], requests[rows]
            for _ in range(_EM_STEPS):
                # einsum, unlike BLAS, sums in one order whatever the number of threads.
                ratios = own_requests / np.einsum("ck,k->c", own_shares, weights)
                explained = weights * np.einsum("c,ck->k", ratios, own_shares)
                weights[:] = (explained + _PRIOR_REQUESTS * _FIRST_WEIGHT) / exposure[number]
        self.explained = (self.weights * exposure).sum(axis=0)

    def shares(self, features: _Features) -> Floats:
        return np.asarray(np.einsum("ck,ck->c", features.shares, self.weights[features.class_of]))


class Popularity:
    def __init__(self, periods: int) -> None:
        """It forecasts so many periods one by one, and the time after them as a whole."""
        self._periods, self._counts = periods, DecayedCounts(_HALF_LIVES)
        self._by_lead, self._after = [_Mixture() for _ in range(max(1, periods))], _Mixture()
        self._features: _Features | None = None
        # Longer leads are tested from one moment at a time, so that memory does not grow with their number.
        self._earlier: _Features | None = None
        self._earlier_lead = 0

    @property
    def half_life(self) -> float:
        """Seconds: the mean half-life, weighted by the requests that each accounts for."""
        return float(np.exp(np.average(np.log(_HALF_LIVES), weights=self._by_lead[0].explained)))

    def observe(self, requests: Records, period_end: float) -> None:
        self._counts.observe(requests, period_end)

    def end_period(self, periods_after: float) -> Floats:
        """Learn from the period that was last observed, and return each content's requests in it."""
        counts, decayed = self._counts.end_period()
        if self._features is not None and self._earlier is not None:
            self._by_lead[0].learn(self._features, counts)
            if self._earlier_lead >= self._periods:
                self._after.learn(self._earlier, counts)
            elif self._earlier_lead > 0:
                self._by_lead[self._earlier_lead].learn(self._earlier, counts)
        self._features, self._earlier_lead = _features_of(counts, decayed), self._earlier_lead + 1
        if self._earlier is None or self._earlier_lead >= self._periods + round(periods_after):
            self._earlier, self._earlier_lead = self._features, 0
        return counts

    def shares(self, lead: int | None) -> Floats:
        """[content]; with no lead, for the time after. What they lack of 1 is for contents not yet known."""
        assert self._features is not None
        shares = (self._after if lead is None else self._by_lead[lead]).shares(self._features)
        return np.asarray(shares / max(1.0, shares.sum()))


def _features_of(counts: Floats, decayed: Floats) -> _Features:
    lasting, recent = (
        np.searchsorted(_LASTING_LIMITS, decayed[:, -1]),
        np.searchsorted(_RECENT_LIMITS, counts),
    )
    shares, class_of = decayed / decayed.sum(axis=0), lasting * (len(_RECENT_LIMITS) + 1) + recent
    totals = np.stack(
        [np.bincount(class_of, column, _CLASSES) for column in shares.T], axis=1, dtype=np.float64
    )
    return _Features(shares, class_of, totals)
