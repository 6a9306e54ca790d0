"""ARTR: record-to-record travel with adaptive memory, the local search inside ILSAM.

A move is accepted while the cost stays within a deviation of the record. The memory steers which
moves are tried, by what each has gained for its work.
"""

import math
from typing import NamedTuple

import numpy as np

from popray.arrays import Flags, Records
from popray.cdn.flow.graph import Flow
from popray.cdn.ilsam.board import CALLED, Board, call, flip
from popray.cdn.ilsam.moves import MOVES, Hand, make_move
from popray.cdn.ilsam.response import descend
from popray.cdn.ilsam.schedule import Desk, Span
from popray.cdn.ilsam.trial import ACCEPTED, Ledger, decide
from popray.chance import uniform
from popray.compiled import inner, kernel, record

_MOVE = record(gained="f8", work="f8", weight="f8", verdicts=("i8", 4))
_TRIP = record(record="f8", best="f8", left="i8", moves="i8", epsilon="f8")
_RECALL = 0.995  # of a move's history, each time it is tried


class Search(NamedTuple):
    board: Board
    desk: Desk
    hand: Hand
    flow: Flow
    ledger: Ledger
    memory: Records  # [move]
    trip: Records  # [1] this trip's record, the best cost of all trips, and how many moves are left
    best: Flags  # [cell]


def new_search(board: Board, desk: Desk, hand: Hand, flow: Flow, ledger: Ledger, epsilon: float) -> Search:
    memory, trip = np.zeros(MOVES, _MOVE), np.zeros(1, _TRIP)
    memory["weight"] = 1.0
    trip["best"], trip["epsilon"] = ledger.totals["cost"], epsilon
    return Search(board, desk, hand, flow, ledger, memory, trip, board.holds.copy())


@kernel
def travel(search: Search, kicks: int, length: int, deviation: float, floor: float, work: float) -> None:
    """Go on with a trip of `length` moves until none is left or `work` is spent.

    It begins at the best placement, with `kicks` moves that are accepted whatever they cost. With no
    moves left, this only goes back to the best placement.
    """
    board, trip, totals = search.board, search.trip[0], search.ledger.totals[0]
    pause = _work(search) + work
    returning = trip.left == length
    while returning or (trip.left > 0 and _work(search) < pause):
        began, before, move = _work(search), totals.cost, -1
        ceiling = np.inf
        if returning:
            for cell in range(len(search.best)):
                if board.holds[cell] != search.best[cell]:
                    flip(board, cell)
        else:
            move = _pick_move(search)
            make_move(board, search.desk, search.hand, move)
            trip.left -= 1
            trip.moves += 1
            if length - trip.left > kicks:
                allowed = deviation * trip.left / length
                ceiling = totals.cost - allowed * math.log(1 - uniform(search.hand.dice)) - trip.epsilon
            else:
                ceiling = totals.cost + 10 * deviation
        verdict = decide(board, search.flow, search.ledger, ceiling, ceiling)
        returning = False
        if move >= 0:
            search.memory[move].verdicts[verdict] += 1
            _remember(search, move, max(0.0, before - totals.cost), _work(search) - began, floor)
        if verdict == ACCEPTED and totals.cost < trip.best - trip.epsilon:
            trip.best = totals.cost
            for cell in range(len(search.best)):
                search.best[cell] = board.holds[cell]


@kernel
def sweep(board: Board, desk: Desk, hand: Hand, first: int, end: int, most: int) -> None:
    """Let a range of servers, and then those that they stir, respond at the board's prices."""
    for server in range(first, end):
        call(board, server, CALLED)
    descend(board, desk, hand.dice, Span(0, board.held.shape[2]), 0.0, most, hand.rivals)


@inner
def _work(search: Search) -> int:
    return search.board.tally[0].work + search.flow.state[0].work + 50 * search.trip[0].moves


@inner
def _pick_move(search: Search) -> int:
    total = 0.0
    for move in search.memory:
        total += move.weight
    ticket = uniform(search.hand.dice) * total
    for index, move in enumerate(search.memory):
        ticket -= move.weight
        if ticket < 0:
            return index
    return 0


@inner
def _remember(search: Search, index: int, gained: float, work: float, floor: float) -> None:
    move = search.memory[index]
    move.gained, move.work = _RECALL * move.gained + gained, _RECALL * move.work + work
    if search.trip[0].moves % 64 == 0:
        gained, work = 1e-300, 0.0
        for move in search.memory:
            gained, work = gained + move.gained, work + move.work
        for move in search.memory:
            move.weight = floor + (move.gained / gained) / (move.work / work + 0.01)
