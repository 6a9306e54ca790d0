"""Choosing the horizon: the start of period 0, and the length and number of periods."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

DAY = 86_400
_MAX_AUTO_PERIODS = 36  # more than 24, so that a day with a few extra lines still gets hourly periods
_ROUND_LENGTHS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, DAY)
_CLUSTER_GAP_HOURS = 180 * 24  # a longer gap separates clusters of timestamps
_TAIL_SHARE = 0.01  # the share of lines, at each end, that a shorter gap can cut off


@dataclass(frozen=True)
class Horizon:
    start: int  # Unix time
    period_seconds: float
    periods: int


def span_without_outliers(hours: Mapping[int, int]) -> tuple[int, int]:
    """The interval [start, end) that excludes outlying timestamps, given the line count of each hour.

    Without this, one line from a machine with a wrong clock would squeeze all others into a single period.
    """
    hour = np.array(sorted(hours))
    lines = np.array([hours[each] for each in hour.tolist()])
    # First drop the outer clusters that have at most half as many lines as the largest.
    cluster = np.cumsum(np.diff(hour, prepend=hour[0]) > _CLUSTER_GAP_HOURS)
    cluster_lines = np.bincount(cluster, lines)
    large_clusters = np.flatnonzero(2 * cluster_lines > cluster_lines.max())
    inside = (cluster >= large_clusters[0]) & (cluster <= large_clusters[-1])
    hour, share = hour[inside], np.cumsum(lines[inside]) / lines[inside].sum()
    # Then drop either tail beyond a gap that is longer than both a day and the rest of the log.
    low, high = np.searchsorted(share, [_TAIL_SHARE, 1 - _TAIL_SHARE])
    segment = np.cumsum(np.diff(hour, prepend=hour[0]) > max(24, hour[high] - hour[low]))
    kept = hour[(segment >= segment[low]) & (segment <= segment[high])]
    return int(kept[0]) * 3600, (int(kept[-1]) + 1) * 3600


def choose_horizon(
    first: int, last: int, start: int | None, period: float | None, min_periods: int = 1
) -> Horizon:
    """Periods that cover `first` to `last`. Without a `start`, they begin at a round time."""

    def with_length(length: float) -> Horizon:
        begin = int(first // length * length) if start is None else start
        return Horizon(begin, length, max(min_periods, int((last - begin) // length) + 1))

    if period is not None:
        return with_length(period)
    days = (last - (first if start is None else start)) // (DAY * (_MAX_AUTO_PERIODS - 2)) + 1
    tried = map(with_length, (*_ROUND_LENGTHS, days * DAY))
    return next(horizon for horizon in tried if horizon.periods <= _MAX_AUTO_PERIODS)


def same_time_of_day(previous: Horizon, first: int, last: int) -> int | None:
    """A start at the previous horizon's time of day, or None if this log does not begin near that time."""
    start = previous.start + round((first - previous.start) / DAY) * DAY
    length = previous.periods * previous.period_seconds
    for candidate in (start, start - DAY):
        if -max(previous.period_seconds, length / 8) <= first - candidate < length and candidate <= last:
            return candidate
    return None
