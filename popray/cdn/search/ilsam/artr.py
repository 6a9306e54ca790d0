"""ARTR: record-to-record travel with adaptive memory, the local search inside ILSAM.

A move is accepted if it adds at most a random deviation, which shrinks to nothing over a *trip*.
The memory shares the work among the moves by what each has gained for it.
"""

import math
from typing import NamedTuple

import numpy as np

from popray.cdn.flow.graph import Flow
from popray.cdn.search.ilsam.moves import MOVES, Hand, make_move
from popray.cdn.search.ilsam.trial import ACCEPTED, REFUSED, SCREENED, Ledger, decide
from popray.cdn.search.schedule import Desk
from popray.cdn.search.state import Board, flip
from popray.common.arrays import Flags, Records
from popray.common.compiled import inner, kernel, record
from popray.common.random_numbers import uniform

_MOVE = record(gained="f8", work="f8", tries="f8", weight="f8")
_TRIP = record(
    length="f8",  # in work
    left="f8",
    deviation="f8",  # at its start
    kicks="i8",  # moves still to be accepted almost whatever they cost
    best="f8",  # the least cost of all trips
    epsilon="f8",  # a smaller gain is rounding
    notable="f8",  # a loss that counts as worse however large the deviation is
    moves="i8",
    daring="f8",  # the share of worse moves to accept, at first
)
_RECALL = 0.97  # of the memory, each time the weights are set
_LESSON = 48  # moves between those times
_COOLING = 0.8  # the share of a trip in which the deviation shrinks; before that it is steered
_STEERING = 0.02
_KICK = 100  # deviations
_MOVE_WORK = 60


class Search(NamedTuple):
    board: Board
    desk: Desk
    hand: Hand
    flow: Flow
    ledger: Ledger
    memory: Records  # [move]
    trip: Records  # [1]
    best: Flags  # [cell]


def new_search(board: Board, desk: Desk, hand: Hand, flow: Flow, ledger: Ledger, epsilon: float) -> Search:
    memory, trip = np.zeros(MOVES, _MOVE), np.zeros(1, _TRIP)
    memory["weight"] = 1.0
    trip["best"], trip["epsilon"] = ledger.totals["cost"], epsilon
    return Search(board, desk, hand, flow, ledger, memory, trip, board.holds.copy())


@kernel
def travel(search: Search, work: float) -> None:
    """Go on with the trip until it ends or `work` is spent. Given no work, go back to the best placement."""
    board, trip, totals = search.board, search.trip[0], search.ledger.totals[0]
    returning = work == 0
    while returning or (trip.left > 0 and work > 0):
        began, before = board.tally[0].work + search.flow.state[0].work, totals.cost
        move, ceiling = -1, np.inf
        if returning:
            for cell in range(len(search.best)):
                if board.holds[cell] != search.best[cell]:
                    flip(board, cell)
        else:
            move = _pick_move(search)
            make_move(board, search.desk, search.hand, move)
            allowed = trip.deviation * (
                _KICK if trip.kicks > 0 else min(1.0, trip.left / trip.length / _COOLING)
            )
            ceiling = before - allowed * math.log(1 - uniform(search.hand.rng)) - trip.epsilon
        verdict = decide(board, search.flow, search.ledger, ceiling)
        if returning:
            return
        spent = board.tally[0].work + search.flow.state[0].work - began + _MOVE_WORK
        trip.left, work = trip.left - spent, work - spent
        _remember(search, move, max(0.0, before - totals.cost), spent)
        worse = totals.cost > before + min(0.01 * trip.deviation, trip.notable)
        if (
            trip.left > _COOLING * trip.length
            and trip.kicks <= 0
            and (worse or SCREENED <= verdict <= REFUSED)
        ):
            trip.deviation *= math.exp(_STEERING * (1 - worse / trip.daring))
        if verdict == ACCEPTED:
            trip.kicks -= totals.cost > before + trip.deviation or trip.left < _COOLING * trip.length
            if totals.cost < trip.best - trip.epsilon:
                trip.best = totals.cost
                for cell in range(len(search.best)):
                    search.best[cell] = board.holds[cell]


@inner
def _pick_move(search: Search) -> int:
    total = 0.0
    for move in search.memory:
        total += move.weight
    ticket = uniform(search.hand.rng) * total
    for index, move in enumerate(search.memory):
        ticket -= move.weight
        if ticket < 0:
            return index
    return 0


@inner
def _remember(search: Search, index: int, gained: float, work: float) -> None:
    move = search.memory[index]
    move.gained, move.work, move.tries = move.gained + gained, move.work + work, move.tries + 1
    search.trip[0].moves += 1
    if search.trip[0].moves % _LESSON == 0:
        gained, work, tries = 1e-300, 0.0, 0.0
        for move in search.memory:
            gained, work, tries = gained + move.gained, work + move.work, tries + move.tries
        for move in search.memory:
            share = 1.0 + (move.gained / gained) / (move.work / work + 1 / MOVES)
            move.weight = share * (move.tries + 0.5) / (move.work + 0.5 * work / tries)
            move.gained, move.work, move.tries = (
                _RECALL * move.gained,
                _RECALL * move.work,
                _RECALL * move.tries,
            )
