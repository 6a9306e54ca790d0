"""Placing one content at a time, with rent on disk in place of a limit.

The rent is an augmented Lagrangian: it has a base for each server and period, and rises with what is stored.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.search.lagrangian.bandwidth_prices import Tolls, quote, send
from popray.cdn.search.schedule import Desk, Span, horizon, schedule_one
from popray.cdn.search.state import Board, cell_of, flip, settle
from popray.cdn.subproblem.copy_sources import source_ms
from popray.common.arrays import Floats, Ints
from popray.common.compiled import inner, kernel
from popray.common.random_numbers import RandomState, random_below, uniform

_STEPS = 8  # responses after one disturbance, at most
_LAST_REPLICA = 1e3  # times all else that is at stake


class Rents(NamedTuple):
    base: Floats  # [server, period] per MB, when the disk is exactly full
    slope: Floats  # [server, period] its rise for each MB more


@kernel
def bargain(
    board: Board,
    desk: Desk,
    rents: Rents,
    tolls: Tolls,
    neighbours: Ints,
    rng: RandomState,
    contents: Ints,
    zeal: float,
) -> None:
    """Improve each content's placement in turn, with about `zeal` moves for each replica and period."""
    servers, _, periods = board.held.shape
    everyone = neighbours[-1]
    for content in contents:
        quote(board, tolls, content)
        _respond(board, desk, rents, everyone, content, horizon(desk), -1, 4 * servers)
        settle(board, board.tally[0].orphans == 0)
        for server in range(servers):
            for period in range(periods):
                cell = cell_of(board, server, content, period)
                adding = not board.holds[cell]
                if board.pinned[cell] or uniform(rng) > zeal:
                    continue
                if adding and board.gain[cell] <= 0.5 * rents.base[server, period] * board.size[content]:
                    continue
                reach = 1 + int(uniform(rng) ** 2 * periods)
                span = Span(
                    max(0, period - random_below(rng, reach)),
                    min(periods, period + 1 + random_below(rng, reach)),
                )
                _set(board, server, content, span, adding)
                near = neighbours[server]
                if not adding and uniform(rng) < 0.3:
                    _set(board, near[1 + random_below(rng, min(4, len(near) - 1))], content, span, False)
                _respond(board, desk, rents, near, content, span, server, _STEPS)
                _respond(board, desk, rents, near, content, horizon(desk), -1, _STEPS)
                settle(board, board.tally[0].orphans == 0 and _change(board, rents, content) < 0)
        send(board, tolls, content)


@inner
def _set(board: Board, server: int, content: int, span: Span, holds: bool) -> None:
    for cell in range(cell_of(board, server, content, span.first), cell_of(board, server, content, span.end)):
        if board.holds[cell] != holds and not board.pinned[cell]:
            flip(board, cell)


@inner
def _rent(rents: Rents, server: int, period: int, free: float, size: float) -> float:
    """Of taking `size` MB where `free` are left."""
    slope = rents.slope[server, period]
    before = rents.base[server, period] - slope * free
    return (max(0.0, before + slope * size) ** 2 - max(0.0, before) ** 2) / (2 * slope)


@inner
def _change(board: Board, rents: Rents, content: int) -> float:
    tally, (_, contents, periods) = board.tally[0], board.held.shape
    change, size = tally.delivery + tally.copying, board.size[content]
    for cell in board.touched[: tally.touched]:
        if board.holds[cell] != board.accepted[cell]:
            server, period = cell // (contents * periods), cell % periods
            rent = _rent(rents, server, period, board.free[server, period] + size * board.holds[cell], size)
            change += rent if board.holds[cell] else -rent
    return change


@inner
def _respond(
    board: Board, desk: Desk, rents: Rents, servers: Ints, content: int, span: Span, barred: int, steps: int
) -> None:
    """Let the server that would gain most by a new schedule take it, again and again."""
    for _ in range(steps):
        keenest, most = -1, 1e-9 * board.size[content]
        for server in servers:
            if server < 0:
                break
            if server != barred:
                gain = _plan(board, desk, rents, server, content, span)
                if gain > most:
                    keenest, most = server, gain
        if keenest < 0:
            return
        _plan(board, desk, rents, keenest, content, span)
        for period in range(span.first, span.end):
            if desk.plan[content, period] != board.held[keenest, content, period]:
                flip(board, cell_of(board, keenest, content, period))


@inner
def _plan(board: Board, desk: Desk, rents: Rents, server: int, content: int, span: Span) -> float:
    """Put a server's best schedule on the desk, if it beats the present one, and return by how much."""
    cell, size, held = cell_of(board, server, content, 0), board.size[content], board.held[server, content]
    price, present, tempted = board.copy_price[server] * size, 0.0, False
    before = desk.before[content] = span.first > 0 and held[span.first - 1]
    for period in range(span.first, span.end):
        profit = board.gain[cell + period]
        profit -= _rent(rents, server, period, board.free[server, period] + size * held[period], size)
        if board.copies[content, period] == held[period]:
            profit += _LAST_REPLICA * (
                size * (1 + rents.base[server, period]) + price + abs(profit) * held[period]
            )
        copy = price
        if board.copying.per_ms > 0 and period > board.first[content]:
            distance = source_ms(board.copying, board.held, server, content, period - 1)
            copy += board.copying.per_ms * size * distance if distance < np.inf else 0.0
        if period == span.end - 1 and span.end < len(held) and held[span.end]:
            profit += copy
        pinned = board.pinned[cell + period]
        desk.profit[content, period] = -np.inf if pinned and not held[period] else profit
        desk.must[content, period], desk.copy[content, period] = pinned and held[period], copy
        if held[period]:
            present += profit - (0.0 if before else copy)
        tempted |= not pinned and (held[period] or profit > 0)
        before = held[period]
    board.tally[0].work += span.end - span.first
    if not tempted:
        return 0.0
    return schedule_one(desk, content, span, -np.inf) - present - 1e-12 * abs(present)


@kernel
def evict(board: Board) -> bool:
    """Drop the replicas that are missed least until every disk fits. False if that cannot be done."""
    servers, contents, periods = board.held.shape
    for server in range(servers):
        for period in range(periods):
            while board.free[server, period] < 0:
                cheapest, least = -1, np.inf
                for content in range(contents):
                    cell, size = cell_of(board, server, content, period), board.size[content]
                    if board.holds[cell] and not board.pinned[cell] and board.copies[content, period] > 1:
                        joined = int(board.holds[cell - 1]) + int(
                            period + 1 < periods and board.holds[cell + 1]
                        )
                        loss = board.gain[cell] + (joined - 1) * board.copy_price[server] * size
                        loss /= size if loss < 0 else 0.5 * (size + min(size, -board.free[server, period]))
                        if loss < least:
                            cheapest, least = cell, loss
                if cheapest < 0:
                    return False
                flip(board, cheapest)
    return True
