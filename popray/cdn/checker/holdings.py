"""A placement as the set of replicas in each period."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from popray.cdn.checker.pairs import find, pair_keys
from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Placement
from popray.common.arrays import Flags, Ints, Longs


@dataclass(frozen=True)
class Holdings:
    """The replicas of one period, each once, ordered by content and then by server."""

    period: int
    content: Ints
    server: Ints
    keys: Longs

    def has(self, content: Ints, server: Ints) -> Flags:
        return find(self.keys, pair_keys(content, server)) >= 0


def holdings_by_period(instance: Instance, placement: Placement) -> Iterator[Holdings]:
    keys = pair_keys(placement.content, placement.server)
    order = np.argsort(keys)
    first, last = placement.first_period[order], placement.last_period[order]
    for period in range(instance.periods):
        rows = order[(first <= period) & (period <= last)]
        rows = rows[np.diff(keys[rows], prepend=-1) > 0]  # overlapping rows count once
        yield Holdings(period, placement.content[rows], placement.server[rows], keys[rows])
