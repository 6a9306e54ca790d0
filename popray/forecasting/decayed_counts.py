"""Each content's requests so far, counted under several half-lives at once."""

from typing import ClassVar

import numpy as np

from popray.common.arrays import Floats, Records

_LEAST_COUNT = 1e-100  # smaller ones are raised to this, because subnormal numbers are slow


class DecayedCounts:
    """The requests' contents must be numbered in order of appearance."""

    SAVED: ClassVar = {"_now": "", "_decayed": "content", "_counts": "content"}

    def __init__(self, half_lives: Floats) -> None:
        self._half_lives, self._now = half_lives, -np.inf
        self._decayed = np.zeros((0, len(half_lives)))  # as of `_now`
        self._counts = np.zeros(0)  # [content] in the period under way

    def observe(self, requests: Records, period_end: float) -> None:
        if (new := int(requests["content"].max()) + 1 - len(self._counts)) > 0:
            self._decayed = np.pad(self._decayed, ((0, new), (0, 0)))
            self._counts = np.pad(self._counts, (0, new))
        if period_end > self._now:
            self._decayed *= np.exp2(np.maximum(-300.0, (self._now - period_end) / self._half_lives))
            self._now = period_end
        contents, row = np.unique(requests["content"], return_inverse=True)
        self._counts[contents] += np.bincount(row, requests["weight"])
        for index, half_life in enumerate(self._half_lives):
            kept = np.exp2(np.maximum(-300.0, (requests["time"] - period_end) / half_life))
            self._decayed[contents, index] += np.bincount(row, requests["weight"] * kept)

    def end_period(self) -> tuple[Floats, Floats]:
        """The period's requests, [content], and the counts as it ends, [content, half-life]."""
        counts, self._counts = self._counts, np.zeros(len(self._counts))
        self._decayed = np.maximum(self._decayed, _LEAST_COUNT)
        return counts, self._decayed.copy()
