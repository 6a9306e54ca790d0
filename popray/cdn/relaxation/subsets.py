"""A server's best schedule within its disk and bandwidth, by dynamic programming over subsets of contents.

With each subset, a port takes the best offers that fit its bandwidth: a fractional knapsack. Where bandwidth
is short, that is much tighter than pricing it, which would let a fraction of a replica fill the whole port.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.tolerances import SEARCH_TOLERANCE
from popray.cdn.relaxation.servers import RelaxedServers, Schedules, offers_at
from popray.common.arrays import Flags, Floats, Longs, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, record
from popray.common.heap import new_heap, pop, push

MOST_CONTENTS = 62  # a subset is the bits of an integer
_MOST_SUBSETS = 2048

# A subset is its `parent` with the `newest` member of the group added. The last three are for one period.
_SUBSET = record(members="i8", size="f8", parent="u2", newest="u2", gain="f8", offered="f8", volume="f8")
_STEP = record(larger="u2", smaller="u2", member="u2")
_MEMBER = record(content="i8", size="f8", gain="f8", offered="f8", volume="f8", copy="f8")


@by_reference
class Knapsacks(NamedTuple):
    """Scratch for the subsets that have more offers than fit. They are filled side by side."""

    subset: Longs  # its number
    members: Longs  # its contents, as bits
    room: Floats  # MB
    earned: Floats
    heap: Records  # offers, the highest margin first


@by_reference
class SubsetTable(NamedTuple):
    """Scratch for one server."""

    group: Records  # the contents that it may hold; the last entry stands for all others
    bit_of: Longs  # [content] in `members`; 0 if it is not in the group
    member_of: Longs  # [content] its place in the group
    subsets: Records  # of the group, that fit, in ascending order of `members`
    steps: Records  # pairs of subsets that differ by one member, sorted by that member
    total: Floats  # [period, subset] of the best schedule that ends with it
    knapsacks: Knapsacks


def new_table(periods: int, offers: int) -> SubsetTable:
    subset, members = np.empty((2, _MOST_SUBSETS), np.int64)
    room, earned = np.empty((2, _MOST_SUBSETS))
    return SubsetTable(
        group=np.zeros(MOST_CONTENTS + 1, _MEMBER),
        bit_of=np.zeros(MOST_CONTENTS, np.int64),
        member_of=np.zeros(MOST_CONTENTS, np.int64),
        subsets=np.zeros(_MOST_SUBSETS, _SUBSET),
        steps=np.zeros(_MOST_SUBSETS * _MOST_SUBSETS.bit_length(), _STEP),
        total=np.empty((periods, _MOST_SUBSETS)),
        knapsacks=Knapsacks(subset, members, room, earned, new_heap(offers)),
    )


def has_few_subsets(size: Floats, space: Floats) -> Flags:
    """For each of some disks, whether the subsets of the catalogue that fit it can be listed."""
    if len(size) > MOST_CONTENTS:
        return np.zeros(len(space), np.bool_)
    smallest = np.zeros(1)  # the total sizes of the smallest subsets
    for one in size:
        smallest = np.sort(np.append(smallest, smallest + one))[: _MOST_SUBSETS + 1]
    return space < (smallest[-1] * (1 - SEARCH_TOLERANCE) if len(smallest) > _MOST_SUBSETS else np.inf)


@inner
def schedule_jointly(
    servers: RelaxedServers, schedules: Schedules, table: SubsetTable, server: int, candidate: Flags
) -> float:
    """Replace a server's separate schedules by the best that fit together, and return their value.

    Only `candidate` contents are considered. The offers that do not fit its bandwidth are cut.
    """
    periods, count, value = len(servers.space), 0, 0.0
    for content in range(len(servers.size)):
        is_held = False
        for period in range(periods):
            schedules.held[content, period, server] &= candidate[content]
            is_held |= schedules.held[content, period, server]
        table.bit_of[content] = is_held << count
        table.member_of[content] = count if is_held else MOST_CONTENTS
        if is_held:
            table.group[count].content, table.group[count].size = content, servers.size[content]
            count, value = count + 1, value + schedules.value[content, server]
    if _fit_together(servers, schedules, table, server, count):
        return value
    space = 0.0
    for period in range(periods):
        space = max(space, servers.space[period, server])
    subsets = _list_subsets(table, count, space)
    steps = _list_steps(table, count, subsets)
    for period in range(periods):
        _arrive(servers, table, server, period, count, subsets, steps)
        _add_gains(servers, schedules, table, server, period, count, subsets)
    members = 0
    for period in range(periods - 1, -1, -1):
        chosen = _best_before(servers, table, server, period, count, subsets, members)
        members = table.subsets[chosen].members
        value = table.total[period, chosen] if period == periods - 1 else value
        for member in range(count):
            schedules.held[table.group[member].content, period, server] = members >> member & 1
        offers, bandwidth = offers_at(schedules, period, server), servers.bandwidth[period, server]
        if _offered_mb(schedules, period, server) > bandwidth:
            _cut_offers(table.knapsacks, offers, table.bit_of, members, bandwidth)
    return value


@inner
def _offered_mb(schedules: Schedules, period: int, server: int) -> float:
    volume, held = 0.0, schedules.held[:, period, server]
    for offer in offers_at(schedules, period, server):
        volume += offer.amount * held[np.uint32(offer.content)]
    return volume


@inner
def _fit_together(
    servers: RelaxedServers, schedules: Schedules, table: SubsetTable, server: int, count: int
) -> bool:
    for period in range(len(servers.space)):
        stored = 0.0
        for member in range(count):
            stored += table.group[member].size * schedules.held[table.group[member].content, period, server]
        sent = _offered_mb(schedules, period, server)
        if stored > servers.space[period, server] or sent > servers.bandwidth[period, server]:
            return False
    return True


@inner
def _list_subsets(table: SubsetTable, group: int, space: float) -> int:
    subsets, count = table.subsets, 1
    for member in range(group):
        for parent in range(count):
            size = subsets[parent].size + table.group[member].size
            if size <= space:
                subset = subsets[count]
                subset.members, subset.size = subsets[parent].members | 1 << member, size
                subset.parent, subset.newest = parent, member
                count += 1
    return count


@inner
def _list_steps(table: SubsetTable, group: int, count: int) -> int:
    subsets, steps = table.subsets, 0
    for member in range(group):
        smaller = 0
        for larger in range(count):
            if subsets[larger].members >> member & 1:
                while subsets[smaller].members != subsets[larger].members ^ 1 << member:
                    smaller += 1
                step = table.steps[steps]
                step.larger, step.smaller, step.member = larger, smaller, member
                steps += 1
    return steps


@inner
def _price_copies(servers: RelaxedServers, table: SubsetTable, server: int, period: int, group: int) -> None:
    for index in range(group):
        member = table.group[index]
        is_copied = period > servers.first[member.content]
        member.copy = member.size * servers.copy_rate[period, server] if is_copied else 0.0


@inner
def _arrive(
    servers: RelaxedServers,
    table: SubsetTable,
    server: int,
    period: int,
    group: int,
    subsets: int,
    steps: int,
) -> None:
    """Set each subset's total to the best value with which it can be reached from the period before."""
    total = table.total[period]
    for index in range(np.uint64(subsets)):
        total[index] = table.total[period - 1, index] if period > 0 else 0.0
    _price_copies(servers, table, server, period, group)
    for index in range(np.uint64(steps)):  # dropping is free
        step = table.steps[index]
        total[step.smaller] = max(total[step.smaller], total[step.larger])
    for index in range(np.uint64(steps)):
        step = table.steps[index]
        total[step.larger] = max(total[step.larger], total[step.smaller] - table.group[step.member].copy)


@inner
def _add_gains(
    servers: RelaxedServers,
    schedules: Schedules,
    table: SubsetTable,
    server: int,
    period: int,
    group: int,
    subsets: int,
) -> None:
    """Add each subset's gain in a period to its total, or rule it out."""
    total, knapsacks, required, allowed = table.total[period], table.knapsacks, 0, 0
    for index in range(group):
        member = table.group[index]
        member.gain, member.offered, member.volume = schedules.gain[member.content, period, server], 0.0, 0.0
        required |= servers.required[member.content, period, server] << index
        allowed |= servers.allowed[member.content, period, server] << index
    offers = offers_at(schedules, period, server)
    for offer in offers:
        member = table.group[table.member_of[np.uint32(offer.content)]]
        member.offered += offer.margin * offer.amount
        member.volume += offer.amount

    space, bandwidth, overloaded = servers.space[period, server], servers.bandwidth[period, server], 0
    total[0] = -np.inf if required else total[0]
    for index in range(np.uint64(1), np.uint64(subsets)):
        subset = table.subsets[index]
        parent, member = table.subsets[subset.parent], table.group[subset.newest]
        subset.gain, subset.offered = parent.gain + member.gain, parent.offered + member.offered
        subset.volume = parent.volume + member.volume
        is_valid = (
            (subset.size <= space)
            & (subset.members & required == required)
            & (subset.members & ~allowed == 0)
        )
        total[index] = total[index] + subset.gain if is_valid else -np.inf
        knapsacks.subset[overloaded] = index
        overloaded += is_valid & (subset.volume > bandwidth)
    if overloaded > 0:
        for place in range(overloaded):
            subset = table.subsets[knapsacks.subset[place]]
            knapsacks.members[place], knapsacks.room[place] = subset.members, bandwidth
            knapsacks.earned[place] = -subset.offered
        _fill_knapsacks(knapsacks, overloaded, offers, table.bit_of)
        for place in range(overloaded):
            total[knapsacks.subset[place]] += knapsacks.earned[place]


@inner
def _best_before(
    servers: RelaxedServers,
    table: SubsetTable,
    server: int,
    period: int,
    group: int,
    subsets: int,
    after: int,
) -> int:
    """The subset to hold in a period, given the members of the one that is held in the next."""
    total, chosen, best = table.total[period], 0, table.total[period, 0]
    _price_copies(servers, table, server, min(period + 1, len(table.total) - 1), group)
    for member in range(group):
        table.group[member].gain = table.group[member].copy if after >> member & 1 else 0.0
    for index in range(np.uint64(1), np.uint64(subsets)):
        subset = table.subsets[index]
        subset.gain = table.subsets[subset.parent].gain + table.group[subset.newest].gain
        if total[index] + subset.gain > best:
            chosen, best = int(np.int64(index)), total[index] + subset.gain
    return chosen


@inner
def _fill_knapsacks(knapsacks: Knapsacks, count: int, offers: Records, bit_of: Longs) -> None:
    """Set `earned` for the first `count` subsets, each of which has offers for more than its `room`."""
    members, room, earned = knapsacks.members, knapsacks.room, knapsacks.earned
    size, unfilled = _sort_offers(knapsacks, offers, bit_of, -1), count
    while size > 0 and unfilled > 0:
        _, index, size = pop(knapsacks.heap, size)
        offer = offers[index]
        bit, amount, margin, unfilled = bit_of[offer.content], offer.amount, offer.margin, 0
        for place in range(np.uint64(count)):
            taken = min(room[place], amount) if members[place] & bit else 0.0
            room[place] -= taken
            earned[place] += taken * margin
            unfilled += room[place] > 0


@inner
def _cut_offers(knapsacks: Knapsacks, offers: Records, bit_of: Longs, members: int, room: float) -> None:
    """Reduce the amounts of a subset's worst offers, so that the rest fit."""
    size = _sort_offers(knapsacks, offers, bit_of, members)
    while size > 0 and room > 0:
        _, index, size = pop(knapsacks.heap, size)
        offer = offers[index]
        offer.amount = min(offer.amount, room)
        room -= offer.amount
    for place in range(size):
        offers[knapsacks.heap[place].item].amount = 0.0


@inner
def _sort_offers(knapsacks: Knapsacks, offers: Records, bit_of: Longs, members: int) -> int:
    size = 0
    for index in range(len(offers)):
        if bit_of[np.uint32(offers[index].content)] & members:
            size = push(knapsacks.heap, size, -offers[index].margin, index)
    return size
