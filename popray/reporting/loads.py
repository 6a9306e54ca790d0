"""How much of each server's disk and bandwidth a plan uses, in no more rows and columns than can be seen."""

from typing import NamedTuple

import numpy as np

from popray.cdn.checker.holdings import holdings_by_period
from popray.common.arrays import Floats, Longs
from popray.reporting.run import Run

MOST_STEPS, MOST_NAMED, BANDS = 96, 40, 50


class Use(NamedTuple):
    shares: Floats  # [row, step], the fullest row first
    names: list[str] | None  # None if each row is the mean of a band of servers
    servers: int


def step_starts(periods: int) -> Longs:
    """A *step* is one period, or several if there are too many. The last entry is the horizon's end."""
    steps = min(periods, MOST_STEPS)
    return -(-np.arange(steps + 1) * periods // steps)


def by_step(values: Floats) -> Floats:
    """The means of an array [row, period]."""
    starts = step_starts(values.shape[1])
    return np.add.reduceat(values, starts[:-1], axis=1) / np.diff(starts)


def capacities(run: Run) -> Floats:
    """[server] MB a period."""
    servers = run.instance.servers
    return servers.bandwidth_mbps * run.instance.period_seconds / 8 * servers.serving


def bandwidth_use(run: Run) -> Use:
    return _use(run, run._sent_mb, capacities(run))


def disk_use(run: Run) -> Use:
    instance = run.instance
    stored = [
        np.bincount(held.server, instance.contents.size_mb[held.content], len(instance.servers))
        for held in holdings_by_period(instance, run.plan.placement)
    ]
    return _use(run, np.stack(stored, axis=1).astype(np.float64), instance.servers.disk_mb)


def _use(run: Run, used: Floats, capacity: Floats) -> Use:
    having = np.flatnonzero(capacity > 0)
    shares = by_step(used[having]) / capacity[having, None]
    order = np.argsort(-shares.mean(axis=1), kind="stable")
    if len(having) <= MOST_NAMED:
        return Use(shares[order], run.instance.servers.name.take(having[order]).to_pylist(), len(having))
    bands = np.array_split(shares[order], len(having) if len(having) <= 2 * BANDS else BANDS)
    return Use(np.array([band.mean(axis=0) for band in bands]), None, len(having))
