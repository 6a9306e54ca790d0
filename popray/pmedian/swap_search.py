"""Simulated annealing with swap moves: a site replaces the median whose removal then costs least."""

from typing import NamedTuple

import numpy as np

from popray.common.arrays import Flags, Floats, Ints, Longs
from popray.common.budget import Budget
from popray.common.compiled import inner, kernel
from popray.common.random_numbers import RandomState, uniform
from popray.pmedian.sparse_costs import ARCS_PER_CALL, SparseCosts

_FINAL_TEMPERATURE_SHARE = 0.15  # of the initial temperature


class SwapState(NamedTuple):
    """A solution, with each client's two nearest medians, from which a swap is priced incrementally.

    Arrays by site have one extra entry, which stands for a client's fallback.
    """

    chosen: Flags  # [site]
    medians: Ints
    position: Ints  # [site] its position in `medians`
    first: Ints  # [client] its nearest median
    second: Ints
    first_cost: Floats
    second_cost: Floats
    loss: Floats  # [site] the increase in cost if this median were closed
    loss_reduction: Floats  # [site] how much of that loss the site being tried would avoid
    touched: Ints  # the medians whose `loss_reduction` is not zero
    cost_change: Floats  # [site] the change in cost of its best swap, when it was last tried
    cursor: Longs  # [2] positions in `medians`: the least loss seen recently, and the last one checked

    @property
    def cost(self) -> float:
        return float(self.first_cost.sum())


def swap_state(arcs: SparseCosts, medians: np.ndarray) -> SwapState:
    sites, clients = arcs.sites + 1, len(arcs.fallback)
    solution = SwapState(
        chosen=np.zeros(sites, np.bool_),
        medians=medians.astype(np.int32),
        position=np.zeros(sites, np.int32),
        first=np.zeros(clients, np.int32),
        second=np.zeros(clients, np.int32),
        first_cost=np.zeros(clients),
        second_cost=np.zeros(clients),
        loss=np.zeros(sites),
        loss_reduction=np.zeros(sites),
        touched=np.zeros(sites, np.int32),
        cost_change=np.zeros(sites),
        cursor=np.zeros(2, np.int64),
    )
    solution.chosen[medians], solution.position[medians] = True, np.arange(len(medians))
    _assign_all(arcs, solution)
    return solution


def anneal(
    arcs: SparseCosts, solution: SwapState, temperature: float, sweeps: int, rng: RandomState, budget: Budget
) -> None:
    """Cool from `temperature` over `sweeps` sweeps, and then descend to a local optimum."""
    stride = max(1, int(ARCS_PER_CALL / max(1, len(arcs.by_site.cost))))
    temperatures = temperature * _FINAL_TEMPERATURE_SHARE ** np.linspace(0, 1, sweeps)
    min_gain = 1e-11 * solution.cost / len(solution.medians)
    for done in range(0, sweeps, stride):
        if not budget.expired:
            _sweep(arcs, solution, temperatures[done : done + stride], min_gain, rng)
    for _ in range(100):
        if not _sweep(arcs, solution, np.zeros(1), min_gain, rng) or budget.expired:
            break


@kernel
def _assign_all(arcs: SparseCosts, solution: SwapState) -> None:
    for client in range(len(solution.first)):
        _assign_client(arcs, solution, client)


@kernel
def _sweep(
    arcs: SparseCosts, solution: SwapState, temperatures: Floats, min_gain: float, rng: RandomState
) -> int:
    """Try each site once at each temperature. Returns the number of swaps."""
    swaps = 0
    for temperature in temperatures:
        for site in range(len(solution.chosen) - 1):
            if not solution.chosen[site]:
                cost_change, leaving = _best_swap(arcs, solution, site)
                solution.cost_change[site] = cost_change
                if cost_change < -min_gain or (
                    cost_change < 12 * temperature
                    and cost_change + min_gain < -temperature * np.log(1 - uniform(rng))
                ):
                    _swap(arcs, solution, site, leaving)
                    swaps += 1
    return swaps


@inner
def _best_swap(arcs: SparseCosts, solution: SwapState, site: int) -> tuple[float, int]:
    """The change in cost of the best swap that opens `site`, and the median that it closes."""
    start, other, costs = arcs.by_site
    first, loss_reduction = solution.first, solution.loss_reduction
    first_cost, second_cost = solution.first_cost, solution.second_cost
    saving, touched = 0.0, 0
    for entry in range(np.uint64(start[site]), np.uint64(start[site + 1])):
        client, cost = np.uint32(other[entry]), costs[entry]
        if cost < second_cost[client]:
            current, median = first_cost[client], np.uint32(first[client])
            saving += max(0.0, current - cost)
            avoided = second_cost[client] - max(current, cost)
            if loss_reduction[median] == 0 and avoided > 0:
                solution.touched[touched] = median
                touched += 1
            loss_reduction[median] += avoided

    # The best median to close may be far away. Checking one more on each call soon finds it.
    cursor = solution.cursor
    cursor[1] = cursor[1] + 1 if cursor[1] + 1 < len(solution.medians) else 0
    if solution.loss[solution.medians[cursor[1]]] < solution.loss[solution.medians[cursor[0]]]:
        cursor[0] = cursor[1]
    leaving = solution.medians[cursor[0]]
    loss = solution.loss[leaving]
    for near in solution.touched[:touched]:
        if solution.chosen[near] and solution.loss[near] - loss_reduction[near] < loss:
            leaving, loss = near, solution.loss[near] - loss_reduction[near]
        loss_reduction[near] = 0.0
    return loss - saving, leaving


@inner
def _swap(arcs: SparseCosts, solution: SwapState, site: int, leaving: int) -> None:
    solution.chosen[site], solution.chosen[leaving] = True, False
    solution.position[site] = solution.position[leaving]
    solution.medians[solution.position[site]] = site
    start, other, costs = arcs.by_site
    first, second = solution.first, solution.second
    first_cost, second_cost = solution.first_cost, solution.second_cost
    for entry in range(start[site], start[site + 1]):
        client, cost = other[entry], costs[entry]
        if cost < second_cost[client]:
            solution.loss[first[client]] -= second_cost[client] - first_cost[client]
            if cost < first_cost[client]:
                second[client], second_cost[client] = first[client], first_cost[client]
                first[client], first_cost[client] = site, cost
            else:
                second[client], second_cost[client] = site, cost
            solution.loss[first[client]] += second_cost[client] - first_cost[client]
    for client in other[start[leaving] : start[leaving + 1]]:
        if first[client] == leaving or second[client] == leaving:
            solution.loss[first[client]] -= second_cost[client] - first_cost[client]
            _assign_client(arcs, solution, client)
    solution.loss[leaving] = 0.0  # already zero, but for rounding errors


@inner
def _assign_client(arcs: SparseCosts, solution: SwapState, client: int) -> None:
    """Find the client's two nearest medians, and add its share to the first one's removal loss."""
    start, other, costs = arcs.by_client
    fallback_site = len(solution.chosen) - 1
    first = second = fallback_site
    first_cost = second_cost = arcs.fallback[client]
    for entry in range(start[client], start[client + 1]):
        if solution.chosen[other[entry]] and costs[entry] < second_cost:
            if first != fallback_site:
                second, second_cost = other[entry], costs[entry]
                break
            first, first_cost = other[entry], costs[entry]
    solution.first[client], solution.first_cost[client] = first, first_cost
    solution.second[client], solution.second_cost[client] = second, second_cost
    solution.loss[first] += second_cost - first_cost
