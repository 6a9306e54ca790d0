"""The end of the logs, which a forecast takes for "now". Clocks can be wrong, and logs can arrive late."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from popray.common.arrays import Records
from popray.importers.logs.demand.horizon import DAY
from popray.importers.logs.demand.scan import ScanStats
from popray.importers.logs.demand.spool import Spool
from popray.importers.logs.request_log import RequestLog
from popray.importers.logs.steps import keep_times
from popray.importers.logs.summary import STRAY_TIME

LONGEST_DELAY = 2 * DAY  # a site that has been silent for longer is taken to have closed
_LEAST_GAP_MINUTES, _GAP_FACTOR = 10, 3
_LEAST_MISSED = 20  # requests; so many do not fail to come by chance


def drop_future_lines(spool: Spool, stats: ScanStats) -> None:
    """Those few that follow a gap far longer than any before it."""
    counted: Counter[float] = Counter()
    for rows in spool:
        minutes, counts = np.unique(rows["time"].to_numpy() // 60, return_counts=True)
        counted.update(dict(zip(minutes.tolist(), counts.tolist(), strict=True)))
    minute, lines = np.reshape(sorted(counted.items()), (-1, 2)).T
    gap, later = np.diff(minute), (lines.sum() - np.cumsum(lines))[:-1]
    longest = np.maximum.accumulate(np.append(0, gap))[:-1]
    are_few = later <= min(lines.sum() / 10, max(3, lines.sum() / 100))
    is_cut = are_few & (gap > np.maximum(_LEAST_GAP_MINUTES, _GAP_FACTOR * longest)) & (longest > 0)
    if is_cut.any():
        keep_times(spool, stats, -math.inf, 60 * (minute[is_cut.argmax()] + 1), STRAY_TIME)


def missing_requests(log: RequestLog, sites: int, now: float) -> Records:
    """Stand-ins for what late sites have not logged yet: their requests of a day earlier, or of just before.

    A site is late if it has been silent for a time in which it had many requests then, and no long pause.
    """
    first, last = np.full(sites, np.inf), np.full(sites, -np.inf)
    for block in log.blocks():
        np.minimum.at(first, block["site"], block["time"])
        np.maximum.at(last, block["site"], block["time"])
    silence = np.where(now - last <= LONGEST_DELAY, now - last, 0.0)
    days = np.ceil(silence / DAY) * DAY
    shift = np.where(first <= last - days, days, silence)
    earlier = []
    for block in log.blocks():
        block["time"] += shift[block["site"]]
        earlier.append(block[(block["time"] > last[block["site"]]) & (block["time"] < now)])
    requests = np.concatenate(earlier, dtype=earlier[0].dtype)
    is_late = np.bincount(requests["site"], requests["requests"], sites) >= _LEAST_MISSED
    for site in np.flatnonzero(is_late):
        pauses = np.diff([last[site], *np.unique(requests["time"][requests["site"] == site]), now])
        is_late[site] = pauses.max() < silence[site] / 2 and silence[site] > 60
    return np.sort(requests[is_late[requests["site"]]], order="time", kind="stable")


def merged(blocks: Iterator[Records], others: Records) -> Iterator[Records]:
    """Both are in order of time, and so is the result."""
    for block in blocks:
        due = np.searchsorted(others["time"], block["time"][-1] if len(block) else -math.inf)
        yield np.insert(block, np.searchsorted(block["time"], others["time"][:due], "right"), others[:due])
        others = others[due:]
    yield others
