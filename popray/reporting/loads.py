"""The use of each server's disk and bandwidth, aggregated to as many rows and columns as a figure shows."""

from typing import NamedTuple

import numpy as np

from popray.cdn.checker.holdings import holdings_by_period
from popray.cdn.model.instance import bandwidth_mb
from popray.common.arrays import Floats, Longs
from popray.reporting.run import Run

MAX_STEPS, MAX_NAMED, BANDS = 96, 40, 50


class Utilisation(NamedTuple):
    shares: Floats  # [row, step], the fullest row first
    names: list[str] | None  # None if each row is the mean of a band of servers
    servers: int


def step_starts(periods: int) -> Longs:
    """A *step* is one period, or several if there are too many. The last entry is the horizon's end."""
    steps = min(periods, MAX_STEPS)
    return -(-np.arange(steps + 1) * periods // steps)


def by_step(values: Floats) -> Floats:
    """Average an array [row, period] into [row, step]."""
    starts = step_starts(values.shape[1])
    return np.add.reduceat(values, starts[:-1], axis=1) / np.diff(starts)


def capacities(run: Run) -> Floats:
    """[server, step] MB a period."""
    return by_step(bandwidth_mb(run.instance))


def bandwidth_use(run: Run) -> Utilisation:
    return _utilisation(run, run._sent_mb, capacities(run))


def disk_use(run: Run) -> Utilisation:
    instance = run.instance
    stored = [
        np.bincount(held.server, instance.contents.size_mb[held.content], len(instance.servers))
        for held in holdings_by_period(instance, run.plan.placement)
    ]
    return _utilisation(run, np.stack(stored, axis=1).astype(np.float64), instance.servers.disk_mb[:, None])


def _utilisation(run: Run, used: Floats, capacity: Floats) -> Utilisation:
    """`used` is by period, and `capacity` by step or constant. Where there is none, the share is 0."""
    with_capacity = np.flatnonzero(capacity.any(axis=1))
    shares = by_step(used[with_capacity]) / np.where(capacity > 0, capacity, np.inf)[with_capacity]
    order = np.argsort(-shares.mean(axis=1), kind="stable")
    if len(with_capacity) <= MAX_NAMED:
        names = run.instance.servers.name.take(with_capacity[order]).to_pylist()
        return Utilisation(shares[order], names, len(names))
    bands = np.array_split(shares[order], len(with_capacity) if len(with_capacity) <= 2 * BANDS else BANDS)
    return Utilisation(np.array([band.mean(axis=0) for band in bands]), None, len(with_capacity))
