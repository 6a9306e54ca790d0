"""ILSAM: iterations of ARTR, each one annealing run, until several in a row gain nothing.

An iteration that follows one without gain begins with a kick.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from popray.cdn.flow.graph import arc_flows, build_flow, port_prices
from popray.cdn.flow.routing import solve_flow
from popray.cdn.model.tolerances import NEGLIGIBLE_COST, PRICE_TIE, TINY
from popray.cdn.search.ilsam.artr import Artr, anneal, new_artr, restore_best
from popray.cdn.search.ilsam.moves import new_move_generator
from popray.cdn.search.ilsam.trial import new_trial_memory
from popray.cdn.search.schedule import new_workspace
from popray.cdn.search.state import SearchState, build_search_state
from popray.cdn.solution.merge import Change
from popray.cdn.subproblem.changes import change_of, masters_cost, replica_saving
from popray.cdn.subproblem.extract import Subproblem
from popray.common.arrays import Flags
from popray.common.budget import Budget
from popray.common.random_numbers import new_random_state

# Work is counted, not timed, so a seed gives one result unless a deadline cuts it short.
# A million is some 40 ms.
_SLICE = 3e5  # work between checks of the clock
_ITERATIONS_IN_LEAST_WORK = 10  # an iteration gets at least this part of `least_work`
_MOST_WORK_PER_ARC = 4000  # in one run; a very small subproblem needs no more
_FIRST_TEMPERATURE = 0.04, 0.25  # a random share of a typical replica's gain; no one value suits all
_BAND = 2  # a run that ends within so many temperatures of the best is where the next one starts
_RESPONSE_THRESHOLD = 0.15  # a server responds when a gain changes by this share of a copy's cost
_GROUP_SIZE = 6  # contents that a server schedules jointly
_FEWEST_KICKS, _MOST_KICKS = 4, 12
_MOST_ACCEPTANCE = 0.5
_WINDOWED = 0.7  # the share of kicked iterations that are confined to a window of periods


@dataclass
class Perturbation:
    """Adapts to be just strong enough that an iteration ends somewhere new."""

    acceptance: float = 0.15  # the share of worse moves that ARTR accepts early in an annealing run
    kicks: int = _FEWEST_KICKS
    ties: int = 0  # iterations in a row that ended where they began

    @property
    def exhausted(self) -> bool:
        return self.ties >= 4

    def learn(self, change: float, tie: float) -> None:
        """`change` is the cost at which an iteration ended, minus the best cost before it."""
        self.ties = self.ties + 1 if abs(change) <= tie else 0
        if self.ties:
            self.acceptance = min(1.5 * self.acceptance, _MOST_ACCEPTANCE)
            self.kicks = min(2 * self.kicks, _MOST_KICKS)
        elif change > 0:
            self.acceptance, self.kicks = self.acceptance / 1.1, max(self.kicks - 1, _FEWEST_KICKS)

    def window(self, generator: np.random.Generator, periods: int) -> range | None:
        """The periods for the next iteration, or None for all of them."""
        if self.ties >= 2 or generator.random() >= _WINDOWED:
            return None
        length = max(2, round(periods * generator.uniform(0.3, 0.7)))
        first = max(1, min(int(generator.integers(0, periods)) - length // 2, periods - length))
        return range(first, first + length)


@dataclass(frozen=True)
class Ilsam:
    iterations: int = 1  # stop after so many in a row without gain
    work_per_arc: float = 60.0  # the work of one iteration, for each arc of the subproblem
    least_work: float = 1e6  # do at least this much work, unless iterations keep ending where they began
    stop_at_gain: bool = True  # stop at the first gain after that; the driver will come back
    heat: float = 1.0  # a factor on the temperature; near 0, the search only descends

    def __call__(
        self,
        subproblem: Subproblem,
        generator: np.random.Generator,
        budget: Budget,
        start: Flags | None = None,
    ) -> Change | None:
        """`start` is a valid placement to begin from, in place of the subproblem's own."""
        search = begin_search(subproblem, generator, budget, start)
        if search is None:
            return None
        search.annealing["temperature"] *= self.heat
        annealing = search.annealing[0]
        totals = search.trials.totals[0]
        arcs = len(subproblem.demand.arcs) + 50
        usual = self.work_per_arc * arcs
        shortest = min(self.least_work / _ITERATIONS_IN_LEAST_WORK, _MOST_WORK_PER_ARC * arcs)
        length = max(budget.effort * usual, shortest)
        perturbation, failures, work = Perturbation(), 0, 0.0
        first_temperature = annealing["temperature"]
        while not budget.expired:
            best_before = annealing["best"]
            annealing["acceptance"] = perturbation.acceptance * self.heat
            annealing["kicks"] = perturbation.kicks if failures else 0
            window = perturbation.window(generator, subproblem.held.shape[2]) if failures else None
            _confine(search.state, subproblem, window)
            _anneal_once(search, length, budget)
            # The temperature adapts, but must not drift without limit.
            annealing["temperature"] = np.clip(
                annealing["temperature"], 1e-3 * first_temperature, 1e4 * first_temperature
            )
            perturbation.learn(
                totals["cost"] - best_before, tie=1e-3 * annealing["temperature"] + annealing["rounding_gain"]
            )
            if totals["cost"] > annealing["best"] + _BAND * annealing["temperature"] and not budget.expired:
                restore_best(search)
            failures, work = 0 if annealing["best"] < best_before else failures + 1, work + length
            satisfied = self.stop_at_gain and annealing["best"] < -annealing["rounding_gain"]
            exhausted = work >= self.least_work * math.sqrt(budget.effort) or perturbation.exhausted
            if exhausted and (satisfied or failures >= self.iterations):
                break
        if annealing["best"] >= -annealing["rounding_gain"]:
            return None  # without going back, which takes seconds in an overloaded network
        restore_best(search)
        gain = -float(totals["cost"])
        if gain <= annealing["rounding_gain"]:
            return None
        sent, prices = arc_flows(search.flow), port_prices(search.flow)
        return change_of(subproblem, search.state.held, sent, prices, gain)


def begin_search(
    subproblem: Subproblem, generator: np.random.Generator, budget: Budget, start: Flags | None = None
) -> Artr | None:
    """None if there is nothing to search, or no time."""
    if subproblem.held.size == 0:
        return None
    saving = 0.0 if start is None else replica_saving(subproblem, start)
    state = build_search_state(
        subproblem if start is None else subproblem._replace(held=start), _RESPONSE_THRESHOLD
    )
    open_arcs = state.holds[state.options["cell"]]
    if not (routing := solve_flow(subproblem.demand, open_arcs, budget)).is_optimal:
        return None
    flow = build_flow(subproblem.demand, open_arcs, routing)
    trials = new_trial_memory(state, flow, masters_cost(subproblem.demand) + saving)
    workspace = new_workspace(len(state.size), state.held.shape[2], _GROUP_SIZE)
    moves = new_move_generator(state, subproblem.neighbours, new_random_state(generator))
    search = new_artr(state, workspace, moves, flow, trials, subproblem.rounding_gain)
    value = _typical_replica_gain(state)
    search.annealing["temperature"] = value * np.exp(generator.uniform(*np.log(_FIRST_TEMPERATURE)))
    search.annealing["notable"] = value * min(_FIRST_TEMPERATURE)
    return search


def _confine(state: SearchState, subproblem: Subproblem, window: range | None) -> None:
    """Pin all that lies outside a window of periods, so that a hard kick does not undo what is good there."""
    pinned = state.pinned.reshape(subproblem.pinned.shape)
    pinned[:] = subproblem.pinned
    if window is not None:
        pinned[:, :, : window.start] = pinned[:, :, window.stop :] = True


def _anneal_once(search: Artr, length: float, budget: Budget) -> None:
    annealing, began, done = search.annealing[0], time.monotonic(), 0.0
    annealing["length"] = annealing["left"] = length
    while annealing["left"] > 0 and not budget.expired:
        anneal(search, _SLICE)
        done += _SLICE
        if budget.deadline < math.inf:  # cool faster if needed: a run cut off while hot gains nothing
            now = time.monotonic()
            possible = done * (budget.deadline - now) / max(now - began, TINY)
            if 0 < possible < annealing["left"]:
                annealing["length"] = annealing["length"] * possible / annealing["left"]
                annealing["left"] = possible


def _typical_replica_gain(state: SearchState) -> float:
    """What a typical replica saves over the horizon: the scale of what moves cost."""
    value = (state.gain[:-1].reshape(state.held.shape) * state.held).sum(axis=2)
    prices = state.replica_prices
    cost = float((prices.copy.mean() + prices.holding.mean() * state.held.shape[2]) * state.size.mean())
    value = value[value > PRICE_TIE * max(cost, value.max()) + NEGLIGIBLE_COST]
    return float(np.median(value)) if len(value) else cost + NEGLIGIBLE_COST
