"""The share of each disk that a plan leaves to a cache, for the demand that no forecast foresees."""

from typing import ClassVar

import numpy as np

from popray.common.arrays import Floats

FAR = 0.5  # of the round trip to the origin: the cache admits at once what came from so far
_MEMORY = 0.7  # what a moving average keeps from one period to the next
_FIRST, _LEAST, _MOST = 0.5, 0.02, 0.9  # the first is for a forecast that has not been tested yet


class SpareDisk:
    SAVED: ClassVar = {"_unforeseen_mb": "", "_requested_mb": ""}

    def __init__(self) -> None:
        self._unforeseen_mb = self._requested_mb = 0.0

    def learn(self, counts: Floats, forecast: Floats, size_mb: Floats) -> None:
        """From one period, for the contents that turned out to deserve a place on a disk.

        Requests are *unforeseen* beyond twice the forecast, and beyond what chance would add.
        """
        unforeseen = (counts - 2 * forecast - np.sqrt(counts)).clip(0)
        self._unforeseen_mb = _MEMORY * self._unforeseen_mb + float((size_mb * unforeseen).sum())
        self._requested_mb = _MEMORY * self._requested_mb + float((size_mb * counts).sum())

    @property
    def share(self) -> float:
        """The square root of the unforeseen share. That rule was found by replaying logs."""
        if self._requested_mb == 0:
            return _FIRST
        return float(np.clip((self._unforeseen_mb / self._requested_mb) ** 0.5, _LEAST, _MOST))
