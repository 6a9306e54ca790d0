"""A server's best response: what it should hold over a span, if all the others stay as they are."""

import numpy as np

from popray.cdn.search.schedule import Desk, Span, horizon, schedule_one, schedule_rivals
from popray.cdn.search.state import CALLED, IDLE, Board, call, cell_of, flip
from popray.cdn.subproblem.copy_sources import source_ms
from popray.common.compiled import inner, kernel
from popray.common.heap import pop, push
from popray.common.random_numbers import RandomState, uniform


@kernel
def sweep(board: Board, desk: Desk, rng: RandomState, first: int, end: int, most: int) -> None:
    """Let a range of servers, and then those that they stir, respond: `most` of them at most."""
    for server in range(first, end):
        call(board, server, CALLED)
    descend(board, desk, rng, horizon(desk), 0.0, most, True)


@inner
def attend(desk: Desk, content: int) -> None:
    """Add a content, unless it is −1, to those that may change."""
    new = content >= 0
    for other in desk.focus[: desk.focused[0]]:
        new &= other != content
    if new:
        desk.focus[desk.focused[0]] = content
        desk.focused[0] += 1


@inner
def descend(
    board: Board, desk: Desk, rng: RandomState, span: Span, noise: float, most: int, stirred: bool
) -> None:
    """Let the servers in line respond, `most` of them at most. Only those that were called see noise."""
    tally, contents, focus = board.tally[0], len(board.size), desk.focus[: desk.focused[0]]
    while tally.head < tally.tail and most > 0:
        server = board.waiting[tally.head % len(board.waiting)]
        tally.head += 1
        called, pairs = (
            board.status[server] == CALLED,
            board.pairs[server * contents : (server + 1) * contents],
        )
        responds = called
        for content in focus:
            responds |= stirred and pairs[content].stir > pairs[content].tolerance
        if responds:
            _respond(board, desk, rng, server, span, noise if called else 0.0)
            most -= 1
            for content in focus:
                pairs[content].stir = 0.0
        board.status[server] = IDLE


@inner
def _respond(board: Board, desk: Desk, rng: RandomState, server: int, span: Span, noise: float) -> None:
    active = desk.active[: _list_profits(board, desk, rng, server, span, noise)]
    for period in range(span.first, span.end):
        desk.free[period] = board.free[server, period]
    for content in active:
        for period in range(span.first, span.end):
            desk.free[period] += board.size[content] * board.held[server, content, period]
    for content in active:  # each as if the disk were its own: no better plan holds it anywhere else
        desk.worth[content] = schedule_one(desk, content, span, board.size[content])
    for content in active:
        _reserve(desk, content, span, board.size[content])
    crowded = False
    for period in range(span.first, span.end):
        desk.crowded[period] = desk.free[period] < 0
        crowded |= desk.crowded[period]
    if crowded:
        _share_disk(board, desk, rng, server, span, len(active))
    for content in active:
        for period in range(span.first, span.end):
            if desk.plan[content, period] != board.held[server, content, period]:
                flip(board, cell_of(board, server, content, period))
    board.tally[0].work += (span.end - span.first) * (desk.focused[0] // 4 + 2 * len(active))


@inner
def _list_profits(board: Board, desk: Desk, rng: RandomState, server: int, span: Span, noise: float) -> int:
    """Fill in the desk for the contents that the server holds or might want, and count them."""
    periods, count, stake = board.held.shape[2], 0, 1.0
    for content in desk.focus[: desk.focused[0]]:
        cell, held = cell_of(board, server, content, 0), board.held[server, content]
        price = board.copy_price[server] * board.size[content]
        factor = 1.0 + noise * (2 * uniform(rng) - 1) if noise > 0 else 1.0
        gain, involved = 0.0, False
        for period in range(max(0, span.first - 1), min(periods, span.end + 1)):
            gain += board.gain[cell + period]
            involved |= held[period] | (board.copies[content, period] == 0)
        if not involved and gain * factor <= price:
            continue
        desk.active[count] = content
        count += 1
        stake += 2 * (gain + price)
        desk.before[content] = span.first > 0 and held[span.first - 1]
        habit = 1e-7 * (price + gain / periods) + 1e-12  # ties go to what is held now
        for period in range(span.first, span.end):
            pinned = board.pinned[cell + period]
            profit = board.gain[cell + period] * factor + (habit if held[period] else -habit)
            desk.profit[content, period] = -np.inf if pinned and not held[period] else profit
            desk.must[content, period] = pinned and held[period]
            desk.copy[content, period] = price
        if board.copying.per_ms > 0:
            for period in range(max(span.first, board.first[content] + 1), span.end):
                distance = source_ms(board.copying, board.held, server, content, period - 1)
                if distance < np.inf:
                    desk.copy[content, period] += board.copying.per_ms * board.size[content] * distance
        if span.end < periods and held[span.end]:
            desk.profit[content, span.end - 1] += desk.copy[content, span.end - 1]
    for content in desk.active[:count]:  # a last replica comes before everything else
        for period in range(span.first, span.end):
            if board.copies[content, period] == board.held[server, content, period]:
                desk.profit[content, period] += stake
    return count


@inner
def _reserve(desk: Desk, content: int, span: Span, size: float) -> None:
    for period in range(span.first, span.end):
        desk.free[period] -= size * desk.plan[content, period]


@inner
def _share_disk(board: Board, desk: Desk, rng: RandomState, server: int, span: Span, active: int) -> None:
    """Cut the contents' wishes down to a plan that fits and is no worse than the present one.

    The held contents that earn least per MB, and those that would earn most by more room, are planned
    together. The others keep what they have, and then take what is left, the keenest first.
    """
    weak, keen = 0, 0
    for content in desk.active[:active]:
        contested = False
        for period in range(span.first, span.end):
            contested |= desk.crowded[period] & desk.plan[content, period] & ~desk.must[content, period]
        if not contested:
            continue
        size, kept, yielded, earned, before = board.size[content], 0, 0, 0.0, desk.before[content]
        for period in range(span.first, span.end):
            if desk.plan[content, period] and not board.held[server, content, period]:
                desk.plan[content, period] = False
                desk.free[period] += size
                yielded += 1
            if desk.plan[content, period]:
                earned += desk.profit[content, period] - (0.0 if before else desk.copy[content, period])
                kept += 1
            before = desk.plan[content, period]
        luck = 0.7 + 0.6 * uniform(rng)
        if kept > 0:
            weak = push(desk.weakest, weak, luck * earned / (size * kept), content)
        if yielded > 0:
            keen = push(desk.keenest, keen, luck * (earned - desk.worth[content]) / (size * yielded), content)

    count, turn = 0, 0
    while count < len(desk.rivals) and weak + keen > 0:
        turn += 1
        if keen == 0 or (weak > 0 and turn % 2 == 1):
            _, content, weak = pop(desk.weakest, weak)
        else:
            _, content, keen = pop(desk.keenest, keen)
        new = True
        for rival in desk.rivals[:count]:
            new &= rival != content
        if new:
            desk.rivals[count] = content
            count += 1
            _reserve(desk, content, span, -board.size[content])
    board.tally[0].work += schedule_rivals(desk, count, span, board.size)
    for content in desk.rivals[:count]:
        _reserve(desk, content, span, board.size[content])

    while keen > 0:
        _, content, keen = pop(desk.keenest, keen)
        _reserve(desk, content, span, -board.size[content])
        schedule_one(desk, content, span, board.size[content])
        _reserve(desk, content, span, board.size[content])
