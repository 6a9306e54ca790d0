"""Each site's requests in a coming period: its usual rate at that time of day, times its present level.

The network's total is the median of three forecasts: the last period's rate, the usual rate, and the usual
rate at the last period's level. So neither a gap in yesterday's log nor a burst in today's throws it far.
"""

from typing import ClassVar

import numpy as np
from scipy.ndimage import convolve1d

from popray.common.arrays import Floats, Records

_HOUR, _DAY = 3600.0, 86_400.0
_SLOT, _SLOTS = 900.0, 96  # the seconds in a slot, and the slots in a day
_SMOOTHING = np.array([1.0, 2.0, 3.0, 4.0, 3.0, 2.0, 1.0]) / 4  # over neighbouring slots
_PROFILE_HALF_LIFE = 7 * _DAY
_LEVEL_HALF_LIFE, _RETURN_HALF_LIFE = _HOUR, 3 * _HOUR  # of its memory, and of its return to the usual
_PRIOR_SECONDS = 300.0  # a time of day is taken to have been seen so long, at the site's mean rate
_PRIOR_REQUESTS = 50.0  # and a site so often at the level of the whole network


class Traffic:
    SAVED: ClassVar = {
        **{"_requests": "slot site", "_seconds": "", "_recent": "site", "_expected": "site"},
        **{"_last_rate": "", "_last_level": "", "_now": ""},
    }

    def __init__(self, sites: int) -> None:
        self._requests, self._seconds = np.zeros((_SLOTS, sites)), np.zeros(_SLOTS)  # by slot
        self._pending = np.zeros((_SLOTS, sites))
        self._recent, self._expected = np.zeros(sites), np.zeros(sites)
        self._last_rate, self._last_level = 0.0, 1.0  # of the network, in the last period
        self._now = np.inf

    def observe(self, requests: Records) -> None:
        self._now = min(self._now, float(requests["time"][0]))
        slot = (requests["time"] // _SLOT % _SLOTS).astype(np.int64)
        np.add.at(self._pending, (slot, requests["site"]), requests["weight"])

    def end_period(self, now: float) -> None:
        seconds, passed = _seconds_by_slot(self._now, now), now - self._now
        self._last_rate = self._pending.sum() / passed
        if self._seconds.any():
            kept, usual = 2 ** (-passed / _LEVEL_HALF_LIFE), self._usual(seconds)
            self._recent = kept * self._recent + self._pending.sum(axis=0)
            self._expected = kept * self._expected + usual
            self._last_level = (self._pending.sum() + 1) / (usual.sum() + 1)
        kept = 2 ** max(-300.0, -passed / _PROFILE_HALF_LIFE)
        self._requests, self._seconds = kept * self._requests + self._pending, kept * self._seconds + seconds
        self._pending[:], self._now = 0.0, now

    def requests(self, start: float, end: float) -> Floats:
        """[site] between two times that are not before the last period's end."""
        usual = self.usual(start, end)
        lasting = 2 ** ((self._now - (start + end) / 2) / _RETURN_HALF_LIFE)
        totals = self._last_rate * (end - start), usual.sum(), usual.sum() * self._last_level**lasting
        overall = (self._recent.sum() + 1) / (self._expected.sum() + 1)
        level = (self._recent + _PRIOR_REQUESTS * overall) / (self._expected + _PRIOR_REQUESTS)
        by_site = usual * level**lasting
        return np.asarray(by_site * sorted(totals)[1] / by_site.sum())

    @property
    def seconds_seen(self) -> float:
        return float(self._seconds.sum())

    def usual(self, start: float, end: float) -> Floats:
        """[site] the requests that are usual between these times."""
        return self._usual(_seconds_by_slot(start, end))

    def _usual(self, seconds: Floats) -> Floats:
        mean = self._requests.sum(axis=0) / self._seconds.sum()
        requests, seen = (convolve1d(x, _SMOOTHING, 0, mode="wrap") for x in (self._requests, self._seconds))
        rates = (requests + _PRIOR_SECONDS * mean) / (seen + _PRIOR_SECONDS)[:, None]
        return np.asarray((seconds[:, None] * rates).sum(axis=0))


def _seconds_by_slot(start: float, end: float) -> Floats:
    """How much of a span of time falls in each slot of the day."""

    def since_1970(moment: float) -> Floats:
        days, rest = divmod(moment, _DAY)
        return days * _SLOT + np.clip(rest - _SLOT * np.arange(_SLOTS), 0, _SLOT)

    return since_1970(end) - since_1970(start)
