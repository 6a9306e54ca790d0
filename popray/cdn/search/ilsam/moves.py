"""The moves. Each disturbs a few servers over a span of periods, and lets them and others respond.

A move has a kind, which is its disturbance, and a reach. Where bandwidth binds, prices promise gains
that the flow does not confirm, so the narrow moves pay; elsewhere the wide ones do.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.search.best_response import attend, descend
from popray.cdn.search.schedule import Desk, Span, horizon
from popray.cdn.search.state import CALLED, Board, call, cell_of, flip
from popray.common.arrays import Ints, Longs
from popray.common.compiled import inner
from popray.common.random_numbers import RandomState, random_below, uniform

WIPE, THIN, REPLAN, DROP, SHIFT, TRADE, ADD, STRETCH = range(8)
KINDS = 8
# Who responds: nobody; the disturbed servers, with the disturbance in force, and for its contents only;
# then also those that they stir, free to undo it; and the same for all contents.
BARE, NARROW, FOCUSED, WIDE = range(4)
MOVES = 4 * KINDS

_NOISE = 0.2  # on the gains that a disturbed server sees
_RESPONSES = 10  # in one descent
_WIPED = 8  # contents, at most, of one server


class Hand(NamedTuple):
    rng: RandomState
    neighbours: Ints  # [server, rank]
    taboo: Ints  # cells pinned for the move at hand
    taboos: Longs  # [1]


def new_hand(board: Board, neighbours: Ints, rng: RandomState) -> Hand:
    return Hand(rng, neighbours, np.empty(board.held.size, np.int32), np.zeros(1, np.int64))


@inner
def make_move(board: Board, desk: Desk, hand: Hand, move: int) -> None:
    kind, reach, rng = move % KINDS, move // KINDS, hand.rng
    servers, _, periods = board.held.shape
    if reach == BARE and kind <= REPLAN:  # these are nothing without a response
        kind = (ADD, TRADE, STRETCH)[kind]
    server, period, content = 0, 0, -1
    for _ in range(30):  # where few servers hold anything, look for one that does
        server, period = random_below(rng, servers), random_below(rng, periods)
        content = _pick(board, rng, server, period, kind != ADD)
        if content >= 0:
            break
    if content < 0:
        return
    desk.focused[0] = 0
    attend(desk, content)
    span = _pick_span(board, rng, server, content, period, kind)
    other = _pick_neighbour(hand, server)
    if kind <= THIN:
        for turn in range(2 + random_below(rng, 3) - (reach == NARROW)):
            _clear(board, desk, hand, other if turn else server, content if kind == THIN else -1, span)
            other = _pick_neighbour(hand, server)
    elif kind == REPLAN:
        call(board, server, CALLED)
    else:
        _force(board, desk, hand, server, content, span, kind >= ADD)
        taker = server
        for _ in range(
            1 + random_below(rng, 2) if kind == TRADE else 0
        ):  # contents go round two or three servers
            other = _pick_neighbour(hand, taker)
            theirs = _pick(board, rng, other, period, True)
            if theirs >= 0 and theirs != content:
                _force(board, desk, hand, other, theirs, span, False)
                _force(board, desk, hand, taker, theirs, span, True)
                taker = other
        if SHIFT <= kind <= TRADE:
            _force(board, desk, hand, other if taker == server else taker, content, span, True)
    if kind < TRADE:
        attend(desk, _pick(board, rng, server, period, False))
    if reach == WIDE:
        for content in range(len(board.size)):
            desk.focus[content] = content
        desk.focused[0] = len(board.size)

    called, free = board.tally[0].tail - board.tally[0].head, reach >= FOCUSED
    responses = _RESPONSES if free else 0 if reach == BARE else called
    whole = horizon(desk)
    descend(board, desk, rng, span if kind <= THIN else whole, _NOISE, responses, free)
    for cell in hand.taboo[: hand.taboos[0]]:
        board.pinned[cell] = False
        if free:
            call(board, cell // (len(board.size) * periods), CALLED)
    hand.taboos[0] = 0
    if free:
        descend(board, desk, rng, whole, 0.0, _RESPONSES, True)


@inner
def _pick_neighbour(hand: Hand, server: int) -> int:
    return hand.neighbours[server, int(uniform(hand.rng) ** 2 * hand.neighbours.shape[1])]


@inner
def _pick(board: Board, rng: RandomState, server: int, period: int, held: bool) -> int:
    """A content that the server holds by choice, or else one that it lacks and would gain by; or −1.

    In a large catalogue, a tournament finds contents near the margin of the disk.
    """
    contents, periods = board.held.shape[1:]
    chosen, best = -1, -np.inf
    for content in range(contents):
        cell = cell_of(board, server, content, 0)
        if board.holds[cell + period] == held and not board.pinned[cell + period]:
            score = uniform(rng)
            if not held or contents > 4 * _WIPED:
                gain = 1e-9
                for part in board.gain[cell : cell + periods]:
                    gain += max(0.0, part)
                score = score * score * (board.size[content] / gain if held else gain / board.size[content])
            if score > best:
                chosen, best = content, score
    board.tally[0].work += contents
    return chosen


@inner
def _pick_span(board: Board, rng: RandomState, server: int, content: int, period: int, kind: int) -> Span:
    """Mostly all, or an end, of the run of periods in which the content is, or is not, held."""
    held = board.held[server, content]
    first, end, shape = period, period + 1, uniform(rng)
    while first > 0 and held[first - 1] == held[period]:
        first -= 1
    while end < len(held) and held[end] == held[period]:
        end += 1
    if kind == STRETCH:
        more = 1 + int(uniform(rng) ** 3 * len(held) / 2)
        first, end = (
            (max(0, first - more), period + 1) if shape < 0.5 else (period, min(len(held), end + more))
        )
    elif shape < 0.2:
        first, end = 0, len(held)
    elif shape < 0.35:
        end = period + 1
    elif shape < 0.55:
        first = period
    elif shape < 0.62:
        first, end = period, min(len(held), period + 1 + random_below(rng, 3))
    elif shape < 0.72:
        first, end = first + random_below(rng, period - first + 1), end - random_below(rng, end - period)
    return Span(first, end)


@inner
def _clear(board: Board, desk: Desk, hand: Hand, server: int, only: int, span: Span) -> None:
    """Drop one content, or (−1) all, or a handful where the server holds many."""
    call(board, server, CALLED)
    contents = len(board.size)
    start, left = only if only >= 0 else random_below(hand.rng, contents), _WIPED
    for offset in range(1 if only >= 0 else contents):
        content, dropped = (start + offset) % contents, False
        cell = cell_of(board, server, content, 0)
        for period in range(span.first, span.end):
            if board.holds[cell + period] and not board.pinned[cell + period]:
                flip(board, cell + period)
                dropped = True
        if dropped:
            attend(desk, content)
            left -= 1
            if left == 0:
                break
    if only >= 0:
        attend(
            desk,
            _pick(board, hand.rng, server, span.first + random_below(hand.rng, span.end - span.first), True),
        )


@inner
def _force(board: Board, desk: Desk, hand: Hand, server: int, content: int, span: Span, holds: bool) -> None:
    """Pin a content on or off a server, evicting others where it does not fit."""
    call(board, server, CALLED)
    attend(desk, content)
    victim = -1
    for period in range(span.first, span.end):
        cell = cell_of(board, server, content, period)
        if board.pinned[cell]:
            continue
        while holds and not board.holds[cell] and board.size[content] > board.free[server, period]:
            taken = cell_of(board, server, max(victim, 0), period)
            if victim < 0 or not board.holds[taken] or board.pinned[taken]:
                victim = _pick(board, hand.rng, server, period, True)
                if victim < 0:
                    break
                attend(desk, victim)
            flip(board, cell_of(board, server, victim, period))
        if board.holds[cell] != holds:
            if holds and board.size[content] > board.free[server, period]:
                continue
            flip(board, cell)
        board.pinned[cell] = True
        hand.taboo[hand.taboos[0]] = cell
        hand.taboos[0] += 1
