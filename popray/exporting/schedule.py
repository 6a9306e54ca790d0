"""Turns a placement into a schedule of starts, copies and deletions."""

import numpy as np
import pyarrow as pa

from popray.cdn.checker.pairs import pair_keys
from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Placement
from popray.common.arrays import Ints
from popray.exporting.sources import NearestHolderFinder

ACTIONS = ("start", "copy", "delete")  # in their order within a period
_START, _COPY, _DELETE = range(3)
_NO_SERVER = -1


def schedule_of(instance: Instance, placement: Placement) -> pa.Table:
    """A start is due as its period begins, a copy during it, and a deletion as it ends."""
    intervals = _merged_intervals(placement, instance.periods)
    content, server, first, last = intervals
    copied = first > instance.contents.first_period[content]
    ends = last < instance.periods - 1  # a replica that is held to the horizon's end is not deleted
    deletions = np.count_nonzero(ends)

    period = np.concatenate((first - copied, last[ends]))
    action = np.concatenate((np.where(copied, _COPY, _START), np.full(deletions, _DELETE)))
    row_content = np.concatenate((content, content[ends]))
    source = np.concatenate((_copy_sources(instance, intervals, np.flatnonzero(copied)), server[ends]))
    target = np.concatenate((server, np.full(deletions, _NO_SERVER)))
    order = np.lexsort((action, period))  # stable, so contents and servers keep the instance's order
    return pa.table(
        {
            "period": period[order],
            "action": as_names(action[order], pa.array(ACTIONS)),
            "content": as_names(row_content[order], instance.contents.name),
            "from": as_names(source[order], instance.servers.name),
            "to": as_names(target[order], instance.servers.name),
        }
    )


def _merged_intervals(placement: Placement, periods: int) -> Placement:
    """Merge the rows of a replica that overlap or touch. Sorted by content, server and period."""
    keys = pair_keys(placement.content, placement.server)
    order = np.lexsort((placement.first_period, keys))
    content, server, first, last = (column[order] for column in placement)
    # Offset each replica's periods into a range of its own, so that one running maximum covers all replicas.
    offset = np.cumsum(np.diff(keys[order], prepend=-1) > 0) * (periods + 1)
    reach = np.maximum.accumulate(offset + last)
    begins = np.ones(len(order), bool)
    begins[1:] = (offset + first)[1:] > reach[:-1] + 1
    until = (reach - offset)[np.roll(begins, -1)]
    return Placement(content[begins], server[begins], first[begins], until.astype(np.int32))


def _copy_sources(instance: Instance, intervals: Placement, copies: np.ndarray) -> Ints:
    content, server, first, last = intervals
    source = np.full(len(content), _NO_SERVER, np.int32)
    finder = NearestHolderFinder(instance)
    for period in np.unique(first[copies] - 1).tolist():
        now, held = copies[first[copies] == period + 1], (first <= period) & (period <= last)
        source[now] = finder.nearest(period, content[now], server[now], content[held], server[held])
    return source


def as_names(rows: np.ndarray, names: pa.Array) -> pa.Array:
    return pa.DictionaryArray.from_arrays(pa.array(rows, pa.int32(), mask=rows == _NO_SERVER), names)
