"""Dynamic programmes for what one server holds over a span of periods, given a profit for each cell."""

from typing import NamedTuple

import numpy as np

from popray.common.arrays import Flags, Floats, Ints, Longs, Records
from popray.common.compiled import inner, record
from popray.common.heap import new_heap

_SUBSET = record(members="i4", parent="i4", newest="i4", size="f8", profit="f8")
_STEP = record(larger="u2", smaller="u2", rival="u2")


class Span(NamedTuple):
    first: int
    end: int  # one past the last period


class Desk(NamedTuple):
    """Scratch for one server's choice. Only the active contents' rows, within the span, mean anything."""

    profit: Floats  # [content, period] of holding; −∞ where it must not
    must: Flags  # [content, period]
    copy: Floats  # [content, period] the price of holding then and not before
    before: Flags  # [content] held just before the span
    plan: Flags  # [content, period]
    free: Floats  # [period] MB that the plan leaves
    crowded: Flags  # [period] more is wished for than fits
    worth: Floats  # [content] its net profit with the disk to itself
    switched: Flags  # [period, held] whether the best way to this state comes from the other
    focus: Ints  # the contents that may change
    focused: Longs  # [1] how many
    active: Ints  # those of them that the server holds or might want
    rivals: Ints  # contents that are scheduled together
    weakest: Records  # heaps of contents
    keenest: Records
    subsets: Records  # of the rivals, that fit; each after its own subsets
    number: Ints  # [members] its place in `subsets`
    steps: Records  # pairs of subsets that differ by one rival, by rival
    arrival: Floats  # [period, subset] the best total before that period's profit
    total: Floats  # [period, subset] and with it
    prices: Floats  # [rival] scratch


def new_desk(contents: int, periods: int, rivals: int) -> Desk:
    subsets = 1 << rivals
    return Desk(
        profit=np.empty((contents, periods)),
        must=np.empty((contents, periods), np.bool_),
        copy=np.empty((contents, periods)),
        before=np.empty(contents, np.bool_),
        plan=np.empty((contents, periods), np.bool_),
        free=np.empty(periods),
        crowded=np.empty(periods, np.bool_),
        worth=np.empty(contents),
        switched=np.empty((periods, 2), np.bool_),
        focus=np.arange(contents, dtype=np.int32),
        focused=np.array([contents], np.int64),
        active=np.empty(contents, np.int32),
        rivals=np.empty(rivals, np.int32),
        weakest=new_heap(contents),
        keenest=new_heap(contents),
        subsets=np.empty(subsets, _SUBSET),
        number=np.empty(subsets, np.int32),
        steps=np.empty(subsets * rivals // 2, _STEP),
        arrival=np.empty((periods, subsets)),
        total=np.empty((periods, subsets)),
        prices=np.empty(rivals),
    )


@inner
def horizon(desk: Desk) -> Span:
    periods = len(desk.free)
    return Span(periods - periods, periods)  # a constant 0 would make it another type


@inner
def schedule_one(desk: Desk, content: int, span: Span, size: float) -> float:
    """Plan one content alone, in the periods where `size` is free, and return its net profit."""
    without, holding = 0.0, 0.0 if desk.before[content] else -np.inf
    for period in range(span.first, span.end):
        copied = without - desk.copy[content, period]
        desk.switched[period, 0], desk.switched[period, 1] = holding > without, copied > holding
        without, holding = max(without, holding), max(holding, copied) + desk.profit[content, period]
        if desk.must[content, period]:
            without = -np.inf
        elif size > desk.free[period]:
            holding = -np.inf
    holds = holding > without
    for period in range(span.end - 1, span.first - 1, -1):
        desk.plan[content, period] = holds
        holds ^= desk.switched[period, int(holds)]
    return max(without, holding)


@inner
def schedule_rivals(desk: Desk, count: int, span: Span, size: Floats) -> int:
    """Plan the first `count` rivals together, optimally, in the free disk. Returns the work done."""
    rivals, largest = desk.rivals[:count], 0.0
    for period in range(span.first, span.end):
        largest = max(largest, desk.free[period])
    subsets, steps = _list_subsets(desk, rivals, size, largest)
    start = 0
    for rival, content in enumerate(rivals):
        start |= int(desk.before[content]) << rival

    for period in range(span.first, span.end):
        arrival, must = desk.arrival[period], 0
        for rival, content in enumerate(rivals):
            desk.prices[rival] = desk.copy[content, period]
        if period == span.first:
            for index in range(subsets):
                arrival[index] = -_price_of(desk, desk.subsets[index].members & ~start)
        else:
            for index in range(subsets):
                arrival[index] = desk.total[period - 1, index]
            for step in desk.steps[:steps]:  # dropping is free
                arrival[step.smaller] = max(arrival[step.smaller], arrival[step.larger])
            for step in desk.steps[:steps]:
                arrival[step.larger] = max(
                    arrival[step.larger], arrival[step.smaller] - desk.prices[step.rival]
                )
        for rival, content in enumerate(rivals):
            desk.prices[rival] = desk.profit[content, period]
            must |= int(desk.must[content, period]) << rival
        free = desk.free[period]
        desk.total[period, 0] = arrival[0] if must == 0 else -np.inf
        for index in range(1, subsets):
            subset = desk.subsets[index]
            subset.profit = desk.subsets[subset.parent].profit + desk.prices[subset.newest]
            allowed = (subset.size <= free) & (subset.members & must == must)
            desk.total[period, index] = arrival[index] + subset.profit if allowed else -np.inf
    _trace_back(desk, rivals, span, subsets)
    return (span.end - span.first) * (subsets + steps) // 4


@inner
def _list_subsets(desk: Desk, rivals: Ints, size: Floats, largest: float) -> tuple[int, int]:
    subsets, count, steps = desk.subsets, 1, 0
    subsets[0].members, subsets[0].size, subsets[0].profit, desk.number[0] = 0, 0.0, 0.0, 0
    for rival, content in enumerate(rivals):
        for parent in range(count):
            if subsets[parent].size + size[content] <= largest:
                subset = subsets[count]
                subset.members, subset.size = (
                    subsets[parent].members | 1 << rival,
                    subsets[parent].size + size[content],
                )
                subset.parent, subset.newest = parent, rival
                desk.number[subset.members] = count
                count += 1
    for rival in range(len(rivals)):
        for index in range(count):
            if subsets[index].members >> rival & 1:
                step = desk.steps[steps]
                step.larger, step.smaller, step.rival = (
                    index,
                    desk.number[subsets[index].members ^ 1 << rival],
                    rival,
                )
                steps += 1
    return count, steps


@inner
def _price_of(desk: Desk, members: int) -> float:
    price, rival = 0.0, 0
    while members >> rival:
        price += desk.prices[rival] if members >> rival & 1 else 0.0
        rival += 1
    return price


@inner
def _trace_back(desk: Desk, rivals: Ints, span: Span, subsets: int) -> None:
    chosen = 0
    for index in range(subsets):
        if desk.total[span.end - 1, index] > desk.total[span.end - 1, chosen]:
            chosen = index
    for period in range(span.end - 1, span.first - 1, -1):
        members = desk.subsets[chosen].members
        for rival, content in enumerate(rivals):
            desk.plan[content, period] = members >> rival & 1
            desk.prices[rival] = desk.copy[content, period]
        if period > span.first and desk.total[period - 1, chosen] < desk.arrival[period, chosen]:
            best = -np.inf
            for index in range(subsets):
                if desk.total[period - 1, index] > best:
                    value = desk.total[period - 1, index] - _price_of(
                        desk, members & ~desk.subsets[index].members
                    )
                    if value > best:
                        best, chosen = value, index
