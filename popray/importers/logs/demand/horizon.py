"""Where period 0 begins, and how long and how many the periods are."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

DAY = 86_400
_MAX_CHOSEN = 36  # periods; a day then has hours, even with a few lines on either side of it
_LENGTHS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, DAY)
_FAR_HOURS = 180 * 24
_FRINGE = 0.01


@dataclass(frozen=True)
class Horizon:
    start: int  # seconds since 1970
    period_seconds: float
    periods: int


def without_strays(hours: Mapping[int, int]) -> tuple[int, int]:
    """The first second of the log proper, and the first after it, from the lines in each hour.

    One line from a machine with a wrong clock would otherwise squeeze all the rest into a single period.
    """
    hour = np.array(sorted(hours))
    lines = np.array([hours[each] for each in hour.tolist()])
    era = np.cumsum(np.diff(hour, prepend=hour[0]) > _FAR_HOURS)
    weight = np.bincount(era, lines)
    weighty = np.flatnonzero(2 * weight > weight.max())
    inside = (era >= weighty[0]) & (era <= weighty[-1])
    hour, share = hour[inside], np.cumsum(lines[inside]) / lines[inside].sum()
    low, high = np.searchsorted(share, [_FRINGE, 1 - _FRINGE])
    part = np.cumsum(np.diff(hour, prepend=hour[0]) > max(24, hour[high] - hour[low]))
    kept = hour[(part >= part[low]) & (part <= part[high])]
    return int(kept[0]) * 3600, (int(kept[-1]) + 1) * 3600


def choose_horizon(first: int, last: int, start: int | None, period: float | None, least: int = 1) -> Horizon:
    """Periods that cover the seconds from `first` to `last`, from `start` or else a round time."""

    def with_length(length: float) -> Horizon:
        begin = int(first // length * length) if start is None else start
        return Horizon(begin, length, max(least, int((last - begin) // length) + 1))

    if period is not None:
        return with_length(period)
    days = (last - (first if start is None else start)) // (DAY * (_MAX_CHOSEN - 2)) + 1
    tried = map(with_length, (*_LENGTHS, days * DAY))
    return next(horizon for horizon in tried if horizon.periods <= _MAX_CHOSEN)


def same_time_of_day(earlier: Horizon, first: int, last: int) -> int | None:
    """The start that gives each period its earlier time of day, if this log begins about then."""
    start = earlier.start + round((first - earlier.start) / DAY) * DAY
    length = earlier.periods * earlier.period_seconds
    for candidate in (start, start - DAY):
        if -max(earlier.period_seconds, length / 8) <= first - candidate < length and candidate <= last:
            return candidate
    return None
