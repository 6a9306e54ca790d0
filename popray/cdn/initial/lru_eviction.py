"""How the LRU baseline's disks change from one period to the next."""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.model import Model
from popray.cdn.model.rules import PeriodRules
from popray.cdn.model.tolerances import PLACEMENT_TOLERANCE
from popray.common.arrays import Flags, Floats, Ints, Longs, group_starts
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel


@by_reference
class _Disks(NamedTuple):
    held: Flags  # [content, server]
    pinned: Flags  # [content, server]
    allowed: Flags  # [content, server]
    fewest: Ints  # [content] copies
    most: Ints  # [content]
    size: Floats  # [content] MB
    copies: Longs  # [content]
    free: Floats  # [server] MB; negative while it is overfull
    start: Longs  # [server] into queue
    queue: Ints  # the contents that each server holds or was asked for, least recently used first


def refill(
    model: Model, period: int, kept: Flags, asked: Flags, rules: PeriodRules, last_used: Floats
) -> Flags | None:
    """What is held after `period`, or None if a needed replica has no home. Arrays are [content, server]."""
    held, size = kept | rules.required, model.contents["size"].copy()
    for item in np.flatnonzero((excess := held.sum(axis=1) - rules.most) > 0):
        optional = np.flatnonzero(held[item] & ~rules.required[item])
        held[item, optional[np.argsort(last_used[item, optional], kind="stable")[: excess[item]]]] = False
    content, server = np.nonzero(held | asked)
    stored = np.bincount(server, size[content] * held[content, server], len(model.disk))
    disks = _Disks(
        held,
        np.ascontiguousarray(rules.required),
        rules.allowed,
        rules.fewest.astype(np.int32),
        rules.most.astype(np.int32),
        size,
        copies=held.sum(axis=1),
        free=model.disk[:, period + 1] * (1 + PLACEMENT_TOLERANCE) - stored,
        start=group_starts(server, len(model.disk)),
        queue=content[np.lexsort((last_used[content, server], server))].astype(np.int32),
    )
    near = model.network.near[model.network.layer_of[period]]["server"].copy()
    return held if _refill(disks, asked & ~kept, near) else None


@kernel
def _refill(disks: _Disks, missed: Flags, near: Ints) -> bool:
    # New contents must start at their origins, whatever those hold.
    for server in range(len(disks.free)):
        _evict(disks, server, disks.start[server], 0.0)
    for server in range(len(disks.free)):
        for place in range(disks.start[server], disks.start[server + 1]):
            content = disks.queue[place]
            if disks.free[server] < 0 and disks.held[content, server] and not disks.pinned[content, server]:
                _hand_over(disks, content, server, near)
        if disks.free[server] < 0:
            return False
    for server in range(len(disks.free)):
        _pull(disks, server, missed)
    return True


@inner
def _hand_over(disks: _Disks, content: int, server: int, near: Ints) -> None:
    """Move a needed replica to the nearest store that can make room for it."""
    for other in near[server]:
        is_open = disks.allowed[content, other] and not disks.held[content, other]
        if is_open and disks.free[other] + _evictable_mb(disks, other) >= disks.size[content]:
            _evict(disks, other, disks.start[other], disks.size[content])
            if disks.free[other] >= disks.size[content]:
                _set(disks, content, other, True)
                _set(disks, content, server, False)
                return


@inner
def _pull(disks: _Disks, server: int, missed: Flags) -> None:
    """Take what was asked for, most recent first, wherever evicting older replicas makes room for it."""
    oldest, older_mb = disks.start[server], _evictable_mb(disks, server)
    for place in range(disks.start[server + 1] - 1, oldest - 1, -1):
        content = disks.queue[place]
        if _is_evictable(disks, content, server):
            older_mb -= disks.size[content]
        elif (
            missed[content, server]
            and not disks.held[content, server]
            and disks.copies[content] < disks.most[content]
        ):
            before = disks.free[server]
            if before + older_mb >= disks.size[content]:
                oldest = _evict(disks, server, oldest, disks.size[content])
                older_mb -= disks.free[server] - before
                if disks.free[server] >= disks.size[content]:  # rounding may have promised too much
                    _set(disks, content, server, True)


@inner
def _evict(disks: _Disks, server: int, place: int, needed_mb: float) -> int:
    """Evict from this place in the queue onwards until there is room. Returns the next place."""
    while disks.free[server] < needed_mb and place < disks.start[server + 1]:
        if _is_evictable(disks, disks.queue[place], server):
            _set(disks, disks.queue[place], server, False)
        place += 1
    return place


@inner
def _evictable_mb(disks: _Disks, server: int) -> float:
    total = 0.0
    for content in disks.queue[disks.start[server] : disks.start[server + 1]]:
        if _is_evictable(disks, content, server):
            total += disks.size[content]
    return total


@inner
def _is_evictable(disks: _Disks, content: int, server: int) -> bool:
    return (
        disks.held[content, server]
        and not disks.pinned[content, server]
        and disks.copies[content] > disks.fewest[content]
    )


@inner
def _set(disks: _Disks, content: int, server: int, holds: bool) -> None:
    change = 1 if holds else -1
    disks.held[content, server] = holds
    disks.copies[content] += change
    disks.free[server] -= change * disks.size[content]
