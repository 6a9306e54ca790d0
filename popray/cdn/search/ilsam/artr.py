"""ARTR, the local search inside ILSAM. The name is the paper's; this reconstruction is simulated annealing.

A move that costs Δ more than the current placement is accepted with probability exp(−Δ / temperature). In the
first fifth of an annealing run, the temperature adapts so that a target share of worse moves is accepted.
Then it falls linearly to zero. An adaptive memory gives more of the work to the kinds of move that have
gained most per unit of work.
"""

import math
from typing import NamedTuple

import numpy as np

from popray.cdn.flow.graph import Flow
from popray.cdn.model.tolerances import TINY
from popray.cdn.search.ilsam.moves import MOVES, MoveGenerator, make_move
from popray.cdn.search.ilsam.trial import ACCEPTED, REFUSED_BY_FLOW, SCREENED_OUT, TrialMemory, decide
from popray.cdn.search.schedule import Workspace
from popray.cdn.search.state import SearchState, flip
from popray.common.arrays import Flags, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record
from popray.common.random_numbers import uniform

_MOVE = record(gained="f8", work="f8", tries="f8", weight="f8")
_ANNEALING = record(
    length="f8",  # in work
    left="f8",
    temperature="f8",  # before the cooling begins
    kicks="i8",  # moves still to be accepted almost whatever they cost
    best="f8",  # the least cost of all runs so far
    rounding_gain="f8",  # a smaller gain is rounding
    notable="f8",  # a loss that counts as worse however high the temperature is
    moves="i8",
    acceptance="f8",  # the share of worse moves to accept, at first
)
_MEMORY_DECAY = 0.97  # each time the weights are updated
_MOVES_PER_UPDATE = 48
_COOLING = 0.8  # the share of a run in which the temperature falls; before that it adapts
_TEMPERATURE_STEP = 0.02
_KICK_TEMPERATURE = 100  # times the temperature
_MOVE_WORK = 60  # the fixed work of any move


@by_reference
class Artr(NamedTuple):
    state: SearchState
    workspace: Workspace
    moves: MoveGenerator
    flow: Flow
    trials: TrialMemory
    memory: Records  # [move]
    annealing: Records  # [1]
    best: Flags  # [cell]


def new_artr(
    state: SearchState,
    workspace: Workspace,
    moves: MoveGenerator,
    flow: Flow,
    trials: TrialMemory,
    rounding_gain: float,
) -> Artr:
    memory, annealing = np.zeros(MOVES, _MOVE), np.zeros(1, _ANNEALING)
    memory["weight"] = 1.0
    annealing["best"], annealing["rounding_gain"] = trials.totals["cost"], rounding_gain
    return Artr(state, workspace, moves, flow, trials, memory, annealing, state.holds.copy())


def anneal(search: Artr, work: float) -> None:
    """Continue the annealing run until it ends or `work` is spent."""
    _try_moves(search, float(work), False)


def restore_best(search: Artr) -> None:
    """Go back to the best placement found so far."""
    _try_moves(search, 0.0, True)


@kernel
def _try_moves(search: Artr, work: float, returning: bool) -> None:
    """One kernel for `anneal` and `restore_best` (`returning`), so that the flow is compiled only once."""
    state, annealing, totals = search.state, search.annealing[0], search.trials.totals[0]
    while returning or (annealing.left > 0 and work > 0):
        began, before = state.trial[0].work + search.flow.progress[0].work, totals.cost
        move, ceiling = -1, np.inf
        if returning:
            for cell in range(len(search.best)):
                if state.holds[cell] != search.best[cell]:
                    flip(state, cell)
        else:
            move = _pick_move(search)
            make_move(state, search.workspace, search.moves, move)
            allowed = annealing.temperature * (
                _KICK_TEMPERATURE
                if annealing.kicks > 0
                else min(1.0, annealing.left / annealing.length / _COOLING)
            )
            ceiling = before - allowed * math.log(1 - uniform(search.moves.rng)) - annealing.rounding_gain
        outcome = decide(state, search.flow, search.trials, ceiling)
        if returning:
            return
        spent = state.trial[0].work + search.flow.progress[0].work - began + _MOVE_WORK
        annealing.left, work = annealing.left - spent, work - spent
        _remember(search, move, max(0.0, before - totals.cost), spent)
        worse = totals.cost > before + min(0.01 * annealing.temperature, annealing.notable)
        if (
            annealing.left > _COOLING * annealing.length
            and annealing.kicks <= 0
            and (worse or SCREENED_OUT <= outcome <= REFUSED_BY_FLOW)
        ):
            annealing.temperature *= math.exp(_TEMPERATURE_STEP * (1 - worse / annealing.acceptance))
        if outcome == ACCEPTED:
            # A kick is used up by a loss above the temperature, or by any move once the cooling has begun.
            annealing.kicks -= (
                totals.cost > before + annealing.temperature or annealing.left < _COOLING * annealing.length
            )
            if totals.cost < annealing.best - annealing.rounding_gain:
                annealing.best = totals.cost
                for cell in range(len(search.best)):
                    search.best[cell] = state.holds[cell]


@inner
def _pick_move(search: Artr) -> int:
    total = 0.0
    for move in search.memory:
        total += move.weight
    draw = uniform(search.moves.rng) * total
    for index, move in enumerate(search.memory):
        draw -= move.weight
        if draw < 0:
            return index
    return 0


@inner
def _remember(search: Artr, index: int, gained: float, work: float) -> None:
    move = search.memory[index]
    move.gained, move.work, move.tries = move.gained + gained, move.work + work, move.tries + 1
    search.annealing[0].moves += 1
    if search.annealing[0].moves % _MOVES_PER_UPDATE == 0:
        gained, work, tries = TINY, 0.0, 0.0
        for move in search.memory:
            gained, work, tries = gained + move.gained, work + move.work, tries + move.tries
        for move in search.memory:
            share = 1.0 + (move.gained / gained) / (move.work / work + 1 / MOVES)
            # Its share of the work, divided by its mean work per try, is its chance of being picked.
            move.weight = share * (move.tries + 0.5) / (move.work + 0.5 * work / tries)
            move.gained = _MEMORY_DECAY * move.gained
            move.work = _MEMORY_DECAY * move.work
            move.tries = _MEMORY_DECAY * move.tries
