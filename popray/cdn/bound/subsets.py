"""A server's exact best schedule within its disk: a dynamic programme over the subsets that fit."""

from typing import NamedTuple

import numpy as np

from popray.cdn.bound.placement import Schedules, StoreData
from popray.common.arrays import Flags, Floats, Ints, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record

MOST_CONTENTS = 62  # a subset is the bits of an integer
_MOST_SUBSETS = 4096
_SUBSET = record(members="i8", size="f8", parent="u2", newest="u2")
_STEP = record(larger="u2", smaller="u2", member="u2")


@by_reference
class SubsetTable(NamedTuple):
    """Scratch for one server."""

    group: Ints  # the contents that it would hold if each had the disk to itself
    subsets: Records  # of the group, that fit, in ascending order of `members`
    steps: Records  # pairs of subsets that differ by one member, sorted by that member
    total: Floats  # [period, subset] of the best schedule that ends so
    sums: Floats  # [subset]
    gain: Floats  # [member] in the current period
    copy: Floats  # [period, member]


def new_table(periods: int) -> SubsetTable:
    return SubsetTable(
        group=np.zeros(MOST_CONTENTS, np.int32),
        subsets=np.zeros(_MOST_SUBSETS, _SUBSET),
        steps=np.zeros(_MOST_SUBSETS * _MOST_SUBSETS.bit_length(), _STEP),
        total=np.zeros((periods, _MOST_SUBSETS)),
        sums=np.zeros(_MOST_SUBSETS),
        gain=np.zeros(MOST_CONTENTS),
        copy=np.zeros((periods, MOST_CONTENTS)),
    )


def listable(stores: StoreData, table: SubsetTable) -> Flags:
    """The servers on which few enough subsets of the catalogue fit."""
    few = np.zeros(stores.room.shape[1], np.bool_)
    if len(stores.contents) <= MOST_CONTENTS:
        table.group[:] = np.arange(MOST_CONTENTS)
        _find_listable(stores.contents, table, stores.room.max(axis=0), few)
    return few


@kernel
def _find_listable(contents: Records, table: SubsetTable, room: Floats, few: Flags) -> None:
    for server in range(len(room)):
        few[server] = _list_subsets(contents, table.group[: len(contents)], room[server], table.subsets) > 0


@kernel
def schedule_jointly(stores: StoreData, schedules: Schedules, table: SubsetTable, servers: Ints) -> None:
    """Where the separate schedules overfill one of these servers, choose the best that fit together."""
    contents, periods = stores.contents, len(stores.room)
    for server in servers:
        count, largest, crowded = 0, 0.0, False
        for content in range(len(contents)):
            if schedules.value[content, server] > 0:
                table.group[count] = content
                count += 1
        group = table.group[:count]
        for period in range(1, periods):
            wished = 0.0
            for member, content in enumerate(group):
                life = contents[content]
                if life.first < period <= life.last and schedules.held[content, period, server]:
                    wished += life.size
                stays = period == life.first + 1 and stores.starts[content, server]
                table.copy[period, member] = 0.0 if stays else life.size * stores.copy_rate[period, server]
            crowded |= wished > stores.room[period, server]
            largest = max(largest, stores.room[period, server])
        if not crowded:
            continue

        subsets = table.subsets[: _list_subsets(contents, group, largest, table.subsets)]
        steps = table.steps[: _list_steps(subsets, count, table.steps)]
        for index in range(len(subsets)):
            table.total[0, index] = -np.inf if index > 0 else 0.0
        for period in range(1, periods):
            for member, content in enumerate(group):
                free = contents[content].first < period <= contents[content].last
                table.gain[member] = schedules.gain[content, period, server] if free else -np.inf
            _advance(table, subsets, steps, period, stores.room[period, server])

        members = 0
        for period in range(periods - 1, 0, -1):
            chosen = _best_before(table, subsets, period, members)
            members = subsets[chosen].members
            for member, content in enumerate(group):
                schedules.held[content, period, server] = members >> member & 1
                schedules.value[content, server] = (
                    schedules.value[content, server] if period < periods - 1 else 0.0
                )
            if period == periods - 1:  # only the sum is read
                schedules.value[group[0], server] = table.total[period, chosen]


@inner
def _list_subsets(contents: Records, group: Ints, room: float, subsets: Records) -> int:
    """Returns how many fit, or 0 if that is too many."""
    count = 1
    for member, content in enumerate(group):
        for parent in range(count):
            size = subsets[parent].size + contents[content].size
            if size <= room:
                if count == len(subsets):
                    return 0
                subset = subsets[count]
                subset.members, subset.size = subsets[parent].members | 1 << member, size
                subset.parent, subset.newest = parent, member
                count += 1
    return count


@inner
def _list_steps(subsets: Records, group: int, steps: Records) -> int:
    count = 0
    for member in range(group):
        smaller = 0
        for larger in range(len(subsets)):
            if subsets[larger].members >> member & 1:
                while subsets[smaller].members != subsets[larger].members ^ 1 << member:
                    smaller += 1
                steps[count].larger, steps[count].smaller, steps[count].member = larger, smaller, member
                count += 1
    return count


@inner
def _advance(table: SubsetTable, subsets: Records, steps: Records, period: int, room: float) -> None:
    total, before, copy, sums = table.total[period], table.total[period - 1], table.copy[period], table.sums
    for index in range(len(subsets)):
        total[index] = before[index]
    for step in steps:  # dropping is free
        total[step.smaller] = max(total[step.smaller], total[step.larger])
    for step in steps:
        total[step.larger] = max(total[step.larger], total[step.smaller] - copy[step.member])
    for index in range(1, len(subsets)):
        subset = subsets[index]
        sums[index] = sums[subset.parent] + table.gain[subset.newest]
        total[index] = total[index] + sums[index] if subset.size <= room else -np.inf


@inner
def _best_before(table: SubsetTable, subsets: Records, period: int, after: int) -> int:
    """The subset to hold in a period, given the members of the one held in the next."""
    total, saved, chosen, best = table.total[period], table.sums, 0, table.total[period, 0]
    for member in range(len(table.gain)):
        table.gain[member] = table.copy[period + 1, member] if after >> member & 1 else 0.0
    for index in range(1, len(subsets)):
        saved[index] = saved[subsets[index].parent] + table.gain[subsets[index].newest]
        if total[index] + saved[index] > best:
            chosen, best = index, total[index] + saved[index]
    return chosen
