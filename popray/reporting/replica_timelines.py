"""Where each content is held over time: on which servers, or in which regions if the servers are many."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from popray.common.arrays import Floats, Longs, group_starts
from popray.errors import InputError
from popray.io.text.name_lookup import nearest
from popray.io.text.names import quoted
from popray.reporting.loads import MAX_NAMED, by_step
from popray.reporting.run import Run
from popray.reporting.server_layout import group_names, regions_of

_REGIONS = 20


class ReplicaTimeline(NamedTuple):
    content: str
    size_mb: float
    requests: float
    rows: list[str]  # the servers that ever hold it, or all regions
    is_by_region: bool
    held: Floats  # [row, step] the share of the row's servers that hold it
    replicas: Floats  # [step]


class ReplicaTimelines:
    def __init__(self, run: Run) -> None:
        self._run, instance, placement = run, run.instance, run.plan.placement
        self._demand = np.bincount(instance.requests.content, instance.requests.count, len(instance.contents))
        self._order = np.argsort(placement.content, kind="stable")
        self._starts = group_starts(placement.content, len(instance.contents))

    def most_requested(self, count: int) -> list[int]:
        return np.argsort(-self._demand, kind="stable")[:count].tolist()

    def number_of(self, name: str) -> int:
        names = self._run.instance.contents.name
        if (number := pc.index(names, str(name)).as_py()) < 0:
            raise InputError(f"The instance has no content {quoted(name)}{nearest(str(name), names)}.")
        return number

    def of(self, content: int) -> ReplicaTimeline:
        instance, rows = self._run.instance, self._order[self._starts[content] : self._starts[content + 1]]
        _, server, first, last = (column[rows] for column in self._run.plan.placement)
        holders, place = np.unique(server, return_inverse=True)
        changes = np.zeros((len(holders), instance.periods + 1))
        np.add.at(changes, (place, first), 1)
        np.add.at(changes, (place, last + 1), -1)
        held = by_step((changes.cumsum(axis=1)[:, :-1] > 0).astype(np.float64))
        if len(holders) <= MAX_NAMED:
            order = np.lexsort((-held.sum(axis=1), (held > 0).argmax(axis=1)))
            names, shares = instance.servers.name.take(holders[order]).to_pylist(), held[order]
        else:
            stores, region, names = self._regions
            shares = np.zeros((len(names), held.shape[1]))
            np.add.at(shares, region[np.searchsorted(stores, holders)], held)
            shares /= np.bincount(region)[:, None]
        name, size = instance.contents.name[content].as_py(), float(instance.contents.size_mb[content])
        demand = float(self._demand[content])
        return ReplicaTimeline(name, size, demand, names, len(holders) > MAX_NAMED, shares, held.sum(axis=0))

    @cached_property
    def _regions(self) -> tuple[Longs, Longs, list[str]]:
        instance = self._run.instance
        stores = np.flatnonzero(instance.servers.disk_mb > 0)
        region = regions_of(self._run._layout.points[stores], _REGIONS)
        return stores, region, group_names(instance, region, self._run._sent_mb.sum(axis=1)[stores], stores)
