"""ILSAM itself: a kick and a trip of ARTR, again and again, until several in a row gain nothing."""

import math
import time
from dataclasses import dataclass

import numpy as np

from popray.cdn.flow.balance import UNFINISHED, balance
from popray.cdn.flow.results import masters_cost
from popray.cdn.flow.sifting import seated_flow
from popray.cdn.search.ilsam.artr import Search, new_search, travel
from popray.cdn.search.ilsam.moves import new_hand
from popray.cdn.search.ilsam.perturbation import Strength
from popray.cdn.search.ilsam.trial import open_ledger
from popray.cdn.search.schedule import new_desk
from popray.cdn.search.state import Board, build_board
from popray.cdn.solution.merge import Change
from popray.cdn.subproblem.changes import change_of
from popray.cdn.subproblem.extract import Subproblem
from popray.common.budget import Budget
from popray.common.random_numbers import new_random_state

# Work is counted, not timed, so that a seed always gives the same result. A million is some 40 ms.
_SLICE = 3e5  # between looks at the clock
_TRIPS = 10  # into which the least work is divided
_LONGEST_TRIP = 4000  # work for each arc; a very small subproblem needs no more
_FIRST_DEVIATION = 0.04, 0.25  # of the worth of a replica; drawn between these, as no one value suits all
_BAND = 2  # deviations above the record, within which the next iteration goes on from where this one ended
_STIR = 0.15  # of the price of a copy: a change in gain that makes a server choose again
_RIVALS = 6  # contents that a server plans together


@dataclass(frozen=True)
class Ilsam:
    iterations: int = 1  # stop after so many in a row without gain
    trip: float = 60.0  # the work of one iteration, for each arc of the subproblem
    least_work: float = 1e6  # but go on for so long, unless iterations keep ending where they began
    content_with_a_gain: bool = True  # stop at the first gain after that; the driver will come back
    most_for_a_server: float = math.inf  # work in one iteration, however many arcs it has

    def __call__(
        self, subproblem: Subproblem, generator: np.random.Generator, budget: Budget
    ) -> Change | None:
        search = begin_search(subproblem, generator, budget)
        if search is None:
            return None
        trip, totals, arcs = search.trip[0], search.ledger.totals[0], len(subproblem.demand.arcs) + 50
        usual = min(self.trip * arcs, self.most_for_a_server * len(subproblem.held))
        length = budget.effort * max(usual, min(self.least_work / _TRIPS, _LONGEST_TRIP * arcs))
        strength, failures, work = Strength(), 0, 0.0
        first = trip["deviation"]
        while not budget.expired:
            record = trip["best"]
            trip["daring"], trip["kicks"] = strength.daring, strength.kicks if failures else 0
            _confine(
                search.board,
                subproblem,
                strength.window(generator, subproblem.held.shape[2]) if failures else None,
            )
            _make_trip(search, length, budget)
            trip["deviation"] = np.clip(trip["deviation"], 1e-3 * first, 1e4 * first)  # steering may run away
            strength.learn(totals["cost"] - record, tie=1e-3 * trip["deviation"] + trip["epsilon"])
            if totals["cost"] > trip["best"] + _BAND * trip["deviation"]:
                travel(search, 0.0)
            failures, work = 0 if trip["best"] < record else failures + 1, work + length
            content = self.content_with_a_gain and trip["best"] < -trip["epsilon"]
            exhausted = work >= self.least_work * budget.effort or strength.exhausted
            if exhausted and (content or failures >= self.iterations):
                break
        travel(search, 0.0)
        gain = -float(totals["cost"])
        return change_of(subproblem, search.board.held, search.flow, gain) if gain > trip["epsilon"] else None


def begin_search(subproblem: Subproblem, generator: np.random.Generator, budget: Budget) -> Search | None:
    """None if there is nothing to search, or no time."""
    if subproblem.held.size == 0:
        return None
    board = build_board(subproblem, _STIR)
    flow = seated_flow(subproblem.demand, board.holds[board.offers["cell"]])
    while balance(flow, np.inf, 10 * _SLICE) == UNFINISHED:
        if budget.expired:
            return None
    ledger = open_ledger(board, flow, masters_cost(subproblem.demand))
    desk = new_desk(len(board.size), board.held.shape[2], _RIVALS)
    hand = new_hand(board, subproblem.neighbours, new_random_state(generator))
    search = new_search(board, desk, hand, flow, ledger, subproblem.least_gain)
    worth = _worth_of_a_replica(board)
    search.trip["deviation"] = worth * np.exp(generator.uniform(*np.log(_FIRST_DEVIATION)))
    search.trip["notable"] = worth * min(_FIRST_DEVIATION)
    return search


def _confine(board: Board, subproblem: Subproblem, window: range | None) -> None:
    """Pin all that lies outside a window of periods, so that a hard kick does not undo what is good there."""
    pinned = board.pinned.reshape(subproblem.pinned.shape)
    pinned[:] = subproblem.pinned
    if window is not None:
        pinned[:, :, : window.start] = pinned[:, :, window.stop :] = True


def _make_trip(search: Search, length: float, budget: Budget) -> None:
    trip, began, done = search.trip[0], time.monotonic(), 0.0
    trip["length"] = trip["left"] = length
    while trip["left"] > 0 and not budget.expired:
        travel(search, _SLICE)
        done += _SLICE
        if budget.deadline < math.inf:  # a trip that is cut off while it strays brings nothing, so hurry it
            now = time.monotonic()
            possible = done * (budget.deadline - now) / max(now - began, 1e-6)
            if 0 < possible < trip["left"]:
                trip["length"], trip["left"] = trip["length"] * possible / trip["left"], possible


def _worth_of_a_replica(board: Board) -> float:
    """What a typical replica saves over the horizon: the scale of what moves cost."""
    worth = (board.gain[:-1].reshape(board.held.shape) * board.held).sum(axis=2)
    worth = worth[worth > 1e-9]
    return (
        float(np.median(worth)) if len(worth) else float(board.copy_price.mean() * board.size.mean()) + 1e-9
    )
