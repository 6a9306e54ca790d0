"""ILSAM itself: a kick to the best placement and a trip of ARTR, until several in a row gain nothing."""

import os
from dataclasses import dataclass

import numpy as np

from popray.cdn.flow.balance import UNFINISHED, balance
from popray.cdn.flow.graph import build_flow, masters_cost
from popray.cdn.flow.seating import seat_all
from popray.cdn.ilsam.artr import Search, new_search, travel
from popray.cdn.ilsam.board import Board, build_board
from popray.cdn.ilsam.market import is_fine_grained, trade
from popray.cdn.ilsam.moves import new_hand
from popray.cdn.ilsam.schedule import new_desk
from popray.cdn.ilsam.trial import open_ledger
from popray.cdn.merge import Change
from popray.cdn.subproblem.changes import change_of, route_change
from popray.cdn.subproblem.extract import Subproblem
from popray.chance import new_dice
from popray.popmusic.pool import Budget

# Work is counted, not timed, so that a seed always gives the same result. A million is some 50 ms.
_SLICE = 3e5  # between looks at the clock
_MOST_KICKS = 12


def knob(name: str, default: float) -> float:
    return float(os.environ.get(name, default))


@dataclass(frozen=True)
class Ilsam:
    iterations: int = 1  # stop after so many in a row without gain
    trip: float = 60.0  # the work of one iteration, for each arc of the subproblem
    least_work: float = 1e6  # go on for so long in any case, since a subproblem has its overheads
    reports_early: bool = (
        False  # end at the first gain after that, for the caller to record it and call again
    )

    def __call__(
        self, subproblem: Subproblem, generator: np.random.Generator, budget: Budget
    ) -> Change | None:
        if is_fine_grained(subproblem.held, subproblem.pinned):
            board = build_board(subproblem, 1e30)
            passes = round(knob("P", 6) * budget.effort**0.5)
            if trade(subproblem, board, generator, passes, knob("K0", 2), lambda: budget.expired):
                change = route_change(subproblem, board.held)
                if os.environ.get("V"):
                    print(len(subproblem.held), round(change.gain))
                if change.gain > subproblem.least_gain:
                    return change
            if knob("NOILS", 0):
                return None
        search = begin_search(subproblem, generator, budget)
        if search is None:
            return None
        trip = search.trip[0]
        arcs = len(subproblem.demand.arcs)
        least = self.least_work * budget.effort
        trip["length"] = max(
            knob("LEN", self.trip) * arcs * budget.effort,
            min(least / knob("TRIPS", 10), 4000.0 * arcs * budget.effort),
            1e4,
        )
        trip["deviation"] = knob("TEMP", 0.02) * _worth_of_a_replica(search.board)
        strength = Strength(min(0.5, knob("DARE", 0.2) * budget.effort ** knob("TGROW", 0.15)), 0)
        failures, work = 0, 0.0
        while not budget.expired:
            best = trip["best"]
            trip["left"], trip["daring"], trip["kicks"] = (
                trip["length"],
                strength.daring,
                max(strength.kicks, int(knob("KICK", 4)) * (failures > 0)),
            )
            pinned = search.board.pinned.reshape(subproblem.pinned.shape)
            pinned[:] = subproblem.pinned
            if failures > 0 and generator.random() < knob("WIN", 0.7):
                T = pinned.shape[2]
                n = max(2, round(T * generator.uniform(knob("W0", 0.3), knob("W1", 0.7))))
                a = int(np.clip(generator.integers(1 - n // 2, T - n // 2), 1, max(1, T - n)))
                pinned[:, :, :a] = pinned[:, :, a + n :] = True
            while trip["left"] > 0 and not budget.expired:
                travel(search, _SLICE)
            strength.learn(search.ledger.totals["cost"][0] - best, 1e-3 * trip["deviation"] + trip["epsilon"])
            if search.ledger.totals["cost"][0] > trip["best"] + knob("BAND", 2) * trip["deviation"]:
                travel(search, 0.0)
            work += trip["length"]
            failures = 0 if trip["best"] < best else failures + 1
            done = failures >= self.iterations or (
                (self.reports_early or knob("ONCE", 1)) and trip["best"] < -trip["epsilon"]
            )
            if done and (work >= least or strength.ties >= 3):
                break
        travel(search, 0.0)
        global LAST
        LAST = search
        gain = -float(search.ledger.totals["cost"][0])
        return change_of(subproblem, search.board.held, search.flow, gain) if gain > trip["epsilon"] else None


@dataclass
class Strength:
    """The memory of how far an iteration should stray: just far enough not to fall straight back."""

    daring: float
    kicks: int = 0
    ties: int = 0  # iterations in a row that fell straight back

    def learn(self, change: float, tie: float) -> None:
        """`change` is the cost at which an iteration ended, less that at which it began."""
        self.ties = self.ties + 1 if abs(change) <= tie else 0
        if self.ties:
            self.daring, self.kicks = min(1.5 * self.daring, 0.5), min(2 * self.kicks + 2, _MOST_KICKS)
        elif change > 0:
            self.daring, self.kicks = self.daring / knob("DOWN", 1.1), max(self.kicks - 1, 0)


def begin_search(subproblem: Subproblem, generator: np.random.Generator, budget: Budget) -> Search | None:
    """None if there is nothing to search, or no time."""
    if subproblem.held.size == 0:
        return None
    board = build_board(subproblem, knob("TOL", 0.15))
    flow = build_flow(subproblem.demand, board.holds[board.offers["cell"]])
    seat_all(flow)
    while balance(flow, np.inf, 10 * _SLICE) == UNFINISHED:
        if budget.expired:
            return None
    ledger = open_ledger(board, flow, masters_cost(subproblem.demand))
    desk = new_desk(len(board.size), board.held.shape[2], int(knob("RIV", 6)))
    hand = new_hand(board, subproblem.neighbours, new_dice(generator))
    search = new_search(board, desk, hand, flow, ledger, subproblem.least_gain)
    search.trip["floor"] = knob("FLOOR", 1)
    search.trip["step"] = knob("STEP", 0.02)
    search.trip["power"] = knob("POW", 1)
    search.trip["kick"] = knob("KSIZE", 100)
    return search


def _worth_of_a_replica(board: Board) -> float:
    """What a typical replica saves over the horizon: the scale of what moves cost."""
    worth = (board.gain[:-1].reshape(board.held.shape) * board.held).sum(axis=2)
    worth = worth[worth > 1e-9]
    return float(np.median(worth)) if len(worth) else float(board.copy_price.mean() * board.size.mean())
