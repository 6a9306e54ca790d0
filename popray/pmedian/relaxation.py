"""The Lagrangian relaxation of "each client has one median", by Barahona and Anbil's volume algorithm.

It gives a lower bound on a subproblem, and shows which few sites are worth searching.
"""

from typing import NamedTuple

import numpy as np

from popray.common.arrays import Floats, Ints, Records
from popray.common.budget import Budget
from popray.common.compiled import inner, kernel, record
from popray.pmedian.sparse_costs import ARCS_PER_CALL, SparseCosts

_SCALARS = record(bound="f8", step_factor="f8", failures="i8", steps="i8")
_MIN_WEIGHT = 0.05  # the least weight of the newest iteration in the moving averages
_PATIENCE = 12  # iterations without a better bound before the step is shortened


class VolumeState(NamedTuple):
    multiplier: Floats  # [client] the multipliers of the best bound so far
    trial_multiplier: Floats  # [client]
    direction: Floats  # [client] the moving average of the subgradient
    subgradient: Floats  # [client] 1 − the chosen sites that would serve it
    scale: Floats  # [client] its largest arc cost; this differs greatly between dense and sparse areas
    savings: Floats  # [site] Σ max(0, multiplier − cost), at the best multipliers
    trial_savings: Floats
    frequency: Floats  # [site] the moving average of whether it is among the p chosen
    ranking: Ints  # the p sites with the greatest savings come first
    state: Records  # [1]


def relax(
    arcs: SparseCosts, p: int, first: Floats, second: Floats, steps: int, cutoff: float, budget: Budget
) -> VolumeState:
    """`first` and `second` are each client's costs at its two nearest medians. Stops at bound `cutoff`."""
    start, _, cost = arcs.by_client
    scale = np.where(np.diff(start) > 0, cost[start[1:] - 1], 0.0)
    clients, sites = len(first), arcs.sites
    state = np.zeros(1, _SCALARS)
    state["bound"], state["step_factor"] = -np.inf, 0.3
    relaxation = VolumeState(
        multiplier=first + 0.3 * (np.minimum(second, np.maximum(scale, first)) - first),
        trial_multiplier=np.zeros(clients),
        direction=np.zeros(clients),
        subgradient=np.zeros(clients),
        scale=scale,
        savings=np.zeros(sites),
        trial_savings=np.zeros(sites),
        frequency=np.zeros(sites),
        ranking=np.arange(sites, dtype=np.int32),
        state=state,
    )
    stride = max(1, min(100, int(ARCS_PER_CALL / len(cost))))
    while True:
        _volume_steps(arcs, p, first.sum(), relaxation, stride)
        if state["steps"][0] >= steps or state["bound"][0] >= cutoff or budget.expired:
            return relaxation


@kernel
def _volume_steps(arcs: SparseCosts, p: int, target: float, relaxation: VolumeState, steps: int) -> None:
    state, multiplier, direction = relaxation.state[0], relaxation.multiplier, relaxation.direction
    for _ in range(steps):
        norm = 1e-300
        for client in range(len(multiplier)):
            norm += relaxation.scale[client] * direction[client] ** 2
        step = state.step_factor * max(target - state.bound, 1e-3 * target) / norm if state.steps else 0.0
        for client in range(len(multiplier)):
            moved = multiplier[client] + step * (relaxation.scale[client] * direction[client])
            relaxation.trial_multiplier[client] = min(moved, arcs.fallback[client])
        value = _evaluate(arcs, p, relaxation)

        state.steps += 1
        weight, agreement = max(_MIN_WEIGHT, 1 / state.steps), 0.0
        for client in range(len(multiplier)):
            agreement += relaxation.scale[client] * relaxation.subgradient[client] * direction[client]
            direction[client] += weight * (relaxation.subgradient[client] - direction[client])
        for place, site in enumerate(relaxation.ranking):
            relaxation.frequency[site] += weight * ((place < p) - relaxation.frequency[site])
        if value > state.bound:
            state.bound, state.failures = value, 0
            state.step_factor = min(2.0, state.step_factor * (1.1 if agreement > 0 else 1.0))
            for client in range(len(multiplier)):
                multiplier[client] = relaxation.trial_multiplier[client]
            for site in range(len(relaxation.savings)):
                relaxation.savings[site] = relaxation.trial_savings[site]
        else:
            state.failures += 1
            if state.failures % _PATIENCE == 0:
                state.step_factor = max(1e-3, 0.66 * state.step_factor)


@inner
def _evaluate(arcs: SparseCosts, p: int, relaxation: VolumeState) -> float:
    """Return the bound at the trial multipliers, and set the subgradient there."""
    savings, value = relaxation.trial_savings, 0.0
    for site in range(len(savings)):
        savings[site] = 0.0
    start, other, cost = arcs.by_client
    for client in range(len(relaxation.trial_multiplier)):
        multiplier = relaxation.trial_multiplier[client]
        value += multiplier
        relaxation.subgradient[client] = 1.0
        for entry in range(np.uint64(start[client]), np.uint64(start[client + 1])):
            if cost[entry] >= multiplier:
                break
            savings[np.uint32(other[entry])] += multiplier - cost[entry]
    _select_best(relaxation.ranking, savings, p)
    start, other, cost = arcs.by_site
    for site in relaxation.ranking[:p]:
        value -= savings[site]
        for entry in range(start[site], start[site + 1]):
            relaxation.subgradient[other[entry]] -= cost[entry] < relaxation.trial_multiplier[other[entry]]
    for client in range(len(relaxation.trial_multiplier)):
        if relaxation.trial_multiplier[client] >= arcs.fallback[client]:
            relaxation.subgradient[client] = min(0.0, relaxation.subgradient[client])
    return value


@inner
def _select_best(ranking: Ints, savings: Floats, count: int) -> None:
    """Quickselect: move the `count` sites with the greatest savings to the front of `ranking`."""
    low, high = 0, len(ranking) - 1
    while low < high:
        pivot, left, right = savings[ranking[count - 1]], low, high
        while left <= right:
            while savings[ranking[left]] > pivot:
                left += 1
            while savings[ranking[right]] < pivot:
                right -= 1
            if left <= right:
                ranking[left], ranking[right] = ranking[right], ranking[left]
                left, right = left + 1, right - 1
        if right < count - 1:
            low = left
        if count - 1 < left:
            high = right
