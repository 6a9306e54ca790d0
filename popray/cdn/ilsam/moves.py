"""The moves. Each disturbs a few servers over a span of periods, and lets them and others respond."""

from typing import NamedTuple

import numpy as np

from popray.arrays import Ints, Longs
from popray.cdn.ilsam.board import CALLED, Board, call, cell_of, flip
from popray.cdn.ilsam.response import descend
from popray.cdn.ilsam.schedule import Desk, Span
from popray.chance import Dice, below, uniform
from popray.compiled import inner

WIPE, THIN, DROP, ADD, SHIFT, TRADE, JIGGLE = range(7)
KINDS = 7
MOVES = 2 * KINDS  # each kind is either judged with its disturbance in force, or free to undo it


class Hand(NamedTuple):
    dice: Dice
    neighbours: Ints  # [server, rank]
    taboo: Ints  # cells pinned for the move at hand
    taboos: Longs  # [1]
    noise: float
    responses: int  # in one descent, at most
    rivals: int


def new_hand(board: Board, neighbours: Ints, dice: Dice, noise: float, responses: int, rivals: int) -> Hand:
    taboo = np.empty(board.held.size, np.int32)
    return Hand(dice, neighbours, taboo, np.zeros(1, np.int64), noise, responses, rivals)


@inner
def make_move(board: Board, desk: Desk, hand: Hand, move: int) -> None:
    kind, dice = move % KINDS, hand.dice
    server = below(dice, len(board.status))
    content = _pick_wanted(board, dice, server) if kind == ADD else _pick_held(board, dice, server)
    for _ in range(20):  # where few servers hold anything, look for one that does
        if content >= 0:
            break
        server = below(dice, len(board.status))
        content = _pick_wanted(board, dice, server) if kind == ADD else _pick_held(board, dice, server)
    if content < 0:
        return
    span = _pick_span(board, dice, server, content)
    other = _pick_neighbour(hand, server)
    if kind in (WIPE, THIN):
        for _ in range(1 + below(dice, 3) + (kind == THIN)):
            _clear(board, hand, other, content if kind == THIN else -1, span)
            other = _pick_neighbour(hand, server)
        _clear(board, hand, server, content if kind == THIN else -1, span)
    elif kind == JIGGLE:
        call(board, server, CALLED)
    elif kind == ADD:
        _force(board, hand, server, content, span, True)
    else:
        _force(board, hand, server, content, span, False)
        if kind == TRADE:
            theirs = _pick_held(board, dice, other)
            if theirs >= 0 and theirs != content:
                _force(board, hand, other, theirs, span, False)
                _force(board, hand, server, theirs, span, True)
        if kind != DROP:
            _force(board, hand, other, content, span, True)

    free = move >= KINDS
    descend(board, desk, dice, span, hand.noise, hand.responses if free else 3, hand.rivals)
    pinned, per_server = board.pinned, board.held.shape[1] * board.held.shape[2]
    for cell in hand.taboo[: hand.taboos[0]]:
        pinned[cell // per_server, cell % per_server // pinned.shape[2], cell % pinned.shape[2]] = False
        if free:
            call(board, cell // per_server, CALLED)
    hand.taboos[0] = 0
    if free:
        descend(board, desk, dice, Span(0, board.held.shape[2]), 0.0, hand.responses, hand.rivals)


@inner
def _pick_neighbour(hand: Hand, server: int) -> int:
    return hand.neighbours[server, int(uniform(hand.dice) ** 2 * hand.neighbours.shape[1])]


@inner
def _pick_held(board: Board, dice: Dice, server: int) -> int:
    """A content that the server holds by choice in a random period, or −1."""
    period, chosen, seen = below(dice, board.held.shape[2]), -1, 0
    for content in range(len(board.size)):
        if board.held[server, content, period] and not board.pinned[server, content, period]:
            seen += 1
            if below(dice, seen) == 0:
                chosen = content
    return chosen


@inner
def _pick_wanted(board: Board, dice: Dice, server: int) -> int:
    """A content that the server lacks in a random period, the likelier the more it would gain, or −1."""
    period, chosen, total = below(dice, board.held.shape[2]), -1, 0.0
    for content in range(len(board.size)):
        if not board.held[server, content, period] and not board.pinned[server, content, period]:
            cell, weight = cell_of(board, server, content, 0), 1e-9
            for gain in board.gain[cell : cell + board.held.shape[2]]:
                weight += max(0.0, gain)
            total += weight
            if uniform(dice) * total < weight:
                chosen = content
    return chosen


@inner
def _pick_span(board: Board, dice: Dice, server: int, content: int) -> Span:
    periods = board.held.shape[2]
    a, b, shape = below(dice, periods), below(dice, periods), uniform(dice)
    if shape < 0.4:
        return Span(0, periods)
    if shape < 0.55:
        return Span(0, a + 1)
    if shape < 0.7:
        return Span(a, periods)
    return Span(min(a, b), max(a, b) + 1)


@inner
def _clear(board: Board, hand: Hand, server: int, only: int, span: Span) -> None:
    """Drop one content, or (−1) all, or a handful where the server holds many."""
    call(board, server, CALLED)
    contents = len(board.size)
    start, left = only if only >= 0 else below(hand.dice, contents), 8
    for offset in range(1 if only >= 0 else contents):
        content, dropped = (start + offset) % contents, False
        for period in range(span.first, span.end):
            if board.held[server, content, period] and not board.pinned[server, content, period]:
                flip(board, cell_of(board, server, content, period))
                dropped = True
        left -= dropped
        if left == 0:
            break


@inner
def _force(board: Board, hand: Hand, server: int, content: int, span: Span, holds: bool) -> None:
    """Pin a content on or off a server, evicting others at random where it does not fit."""
    call(board, server, CALLED)
    contents = len(board.size)
    start = below(hand.dice, contents)
    for period in range(span.first, span.end):
        if board.pinned[server, content, period]:
            continue
        cell = cell_of(board, server, content, period)
        if holds and not board.holds[cell]:
            excess = board.size[content] - board.space[server, period]
            for other in range(contents):
                excess += board.size[other] * board.held[server, other, period]
            for offset in range(contents):
                other = (start + offset) % contents
                if excess <= 0:
                    break
                if board.held[server, other, period] and not board.pinned[server, other, period]:
                    flip(board, cell_of(board, server, other, period))
                    excess -= board.size[other]
            if excess > 0:
                continue
        if board.holds[cell] != holds:
            flip(board, cell)
        board.pinned[server, content, period] = True
        hand.taboo[hand.taboos[0]] = cell
        hand.taboos[0] += 1
