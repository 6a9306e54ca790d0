"""Dynamic programmes for what one server holds over a span of periods, given a profit for each cell."""

from typing import NamedTuple

import numpy as np

from popray.common.arrays import Flags, Floats, Ints, Longs, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, record
from popray.common.heap import new_heap

_SUBSET = record(members="i4", parent="i4", newest="i4", size="f8", profit="f8")
_STEP = record(larger="u2", smaller="u2", member="u2")


class Span(NamedTuple):
    first: int
    end: int  # one past the last period


@by_reference
class Workspace(NamedTuple):
    """Scratch for one server's choice. Only the active contents' rows, within the span, mean anything."""

    profit: Floats  # [content, period] of holding; −∞ where it must not
    must: Flags  # [content, period]
    copy: Floats  # [content, period] the cost of a copy for that period
    before: Flags  # [content] held just before the span
    plan: Flags  # [content, period]
    free: Floats  # [period] MB that the plan leaves
    crowded: Flags  # [period] the separate schedules do not fit together
    value: Floats  # [content] its net profit with the disk to itself
    switched: Flags  # [period, held] whether the best way to this state comes from the other
    focus: Ints  # the contents that may change
    focused: Longs  # [1] how many
    active: Ints  # those of them that the server holds or might want
    group: Ints  # contents that are scheduled together
    weakest: Records  # heaps of contents
    strongest: Records
    subsets: Records  # of the group, that fit; each comes after its own subsets
    number: Ints  # [members] its place in `subsets`
    steps: Records  # pairs of subsets that differ by one member, sorted by that member
    arrival: Floats  # [period, subset] the best total before that period's profit
    total: Floats  # [period, subset] and with it
    prices: Floats  # [member] scratch


def new_workspace(contents: int, periods: int, group: int) -> Workspace:
    subsets = 1 << group
    return Workspace(
        profit=np.empty((contents, periods)),
        must=np.empty((contents, periods), np.bool_),
        copy=np.empty((contents, periods)),
        before=np.empty(contents, np.bool_),
        plan=np.empty((contents, periods), np.bool_),
        free=np.empty(periods),
        crowded=np.empty(periods, np.bool_),
        value=np.empty(contents),
        switched=np.empty((periods, 2), np.bool_),
        focus=np.arange(contents, dtype=np.int32),
        focused=np.array([contents], np.int64),
        active=np.empty(contents, np.int32),
        group=np.empty(group, np.int32),
        weakest=new_heap(contents),
        strongest=new_heap(contents),
        subsets=np.empty(subsets, _SUBSET),
        number=np.empty(subsets, np.int32),
        steps=np.empty(subsets * group // 2, _STEP),
        arrival=np.empty((periods, subsets)),
        total=np.empty((periods, subsets)),
        prices=np.empty(group),
    )


@inner
def horizon(workspace: Workspace) -> Span:
    """The span of all periods."""
    periods = len(workspace.free)
    return Span(periods - periods, periods)  # numba would give a literal 0 another type


@inner
def schedule_one(workspace: Workspace, content: int, span: Span, size: float) -> float:
    """Plan one content alone, in the periods where `size` is free, and return its net profit."""
    without, holding = 0.0, 0.0 if workspace.before[content] else -np.inf
    for period in range(span.first, span.end):
        copied = without - workspace.copy[content, period]
        workspace.switched[period, 0], workspace.switched[period, 1] = holding > without, copied > holding
        without, holding = max(without, holding), max(holding, copied) + workspace.profit[content, period]
        if workspace.must[content, period]:
            without = -np.inf
        elif size > workspace.free[period]:
            holding = -np.inf
    holds = holding > without
    for period in range(span.end - 1, span.first - 1, -1):
        workspace.plan[content, period] = holds
        holds ^= workspace.switched[period, int(holds)]
    return max(without, holding)


@inner
def schedule_group(workspace: Workspace, count: int, span: Span, size: Floats) -> int:
    """Schedule the first `count` contents of the group optimally in the free disk. Returns the work done."""
    group, largest = workspace.group[:count], 0.0
    for period in range(span.first, span.end):
        largest = max(largest, workspace.free[period])
    subsets, steps = _list_subsets(workspace, group, size, largest)
    start = 0
    for member, content in enumerate(group):
        start |= int(workspace.before[content]) << member

    for period in range(span.first, span.end):
        arrival, must = workspace.arrival[period], 0
        for member, content in enumerate(group):
            workspace.prices[member] = workspace.copy[content, period]
        if period == span.first:
            for index in range(subsets):
                arrival[index] = -_price_of(workspace, workspace.subsets[index].members & ~start)
        else:
            for index in range(subsets):
                arrival[index] = workspace.total[period - 1, index]
            for step in workspace.steps[:steps]:  # dropping is free
                arrival[step.smaller] = max(arrival[step.smaller], arrival[step.larger])
            for step in workspace.steps[:steps]:
                arrival[step.larger] = max(
                    arrival[step.larger], arrival[step.smaller] - workspace.prices[step.member]
                )
        for member, content in enumerate(group):
            workspace.prices[member] = workspace.profit[content, period]
            must |= int(workspace.must[content, period]) << member
        free = workspace.free[period]
        workspace.total[period, 0] = arrival[0] if must == 0 else -np.inf
        for index in range(1, subsets):
            subset = workspace.subsets[index]
            subset.profit = workspace.subsets[subset.parent].profit + workspace.prices[subset.newest]
            allowed = (subset.size <= free) & (subset.members & must == must)
            workspace.total[period, index] = arrival[index] + subset.profit if allowed else -np.inf
    _trace_back(workspace, group, span, subsets)
    return (span.end - span.first) * (subsets + steps) // 4


@inner
def _list_subsets(workspace: Workspace, group: Ints, size: Floats, largest: float) -> tuple[int, int]:
    subsets, count, steps = workspace.subsets, 1, 0
    subsets[0].members, subsets[0].size, subsets[0].profit, workspace.number[0] = 0, 0.0, 0.0, 0
    for member, content in enumerate(group):
        for parent in range(count):
            if subsets[parent].size + size[content] <= largest:
                subset = subsets[count]
                subset.members = subsets[parent].members | 1 << member
                subset.size = subsets[parent].size + size[content]
                subset.parent, subset.newest = parent, member
                workspace.number[subset.members] = count
                count += 1
    for member in range(len(group)):
        for index in range(count):
            if subsets[index].members >> member & 1:
                step = workspace.steps[steps]
                step.larger = index
                step.smaller = workspace.number[subsets[index].members ^ 1 << member]
                step.member = member
                steps += 1
    return count, steps


@inner
def _price_of(workspace: Workspace, members: int) -> float:
    price, member = 0.0, 0
    while members >> member:
        price += workspace.prices[member] if members >> member & 1 else 0.0
        member += 1
    return price


@inner
def _trace_back(workspace: Workspace, group: Ints, span: Span, subsets: int) -> None:
    chosen = 0
    for index in range(subsets):
        if workspace.total[span.end - 1, index] > workspace.total[span.end - 1, chosen]:
            chosen = index
    for period in range(span.end - 1, span.first - 1, -1):
        members = workspace.subsets[chosen].members
        for member, content in enumerate(group):
            workspace.plan[content, period] = members >> member & 1
            workspace.prices[member] = workspace.copy[content, period]
        if period > span.first and workspace.total[period - 1, chosen] < workspace.arrival[period, chosen]:
            best = -np.inf
            for index in range(subsets):
                if workspace.total[period - 1, index] > best:
                    value = workspace.total[period - 1, index] - _price_of(
                        workspace, members & ~workspace.subsets[index].members
                    )
                    if value > best:
                        best, chosen = value, index
