"""The one half-life under which past counts have best forecast each next period (Poisson likelihood)."""

import numpy as np

from popray.common.arrays import Records
from popray.forecasting.decayed_counts import DecayedCounts

TRIED_HALF_LIVES = 225.0 * 2.0 ** np.arange(15)  # seconds: from about 4 minutes to 43 days
_FIRST = 3600.0
_EVEN_SHARE = 1e-4  # of each forecast is spread evenly, so that no request is impossible


class BestHalfLife:
    def __init__(self) -> None:
        self.seconds, self._counts = _FIRST, DecayedCounts(TRIED_HALF_LIVES)
        self._shares, self._scores = np.zeros((0, len(TRIED_HALF_LIVES))), np.zeros(len(TRIED_HALF_LIVES))

    def observe(self, requests: Records, period_end: float) -> None:
        self._counts.observe(requests, period_end)

    def end_period(self) -> None:
        counts, decayed = self._counts.end_period()
        if len(asked := np.flatnonzero(counts[: len(self._shares)])) > 0:
            shares = self._shares[asked] + _EVEN_SHARE / len(self._shares)
            self._scores += (counts[asked, None] * np.log(shares)).sum(axis=0)
            self.seconds = float(TRIED_HALF_LIVES[self._scores.argmax()])
        self._shares = decayed / decayed.sum(axis=0)
