"""Lagrange's relaxation of "each client has one median", by the volume algorithm of Barahona and Anbil.

It bounds a subproblem from below, and shows which few sites are worth a search.
"""

from typing import NamedTuple

import numpy as np

from popray.common.arrays import Floats, Ints, Records
from popray.common.budget import Budget
from popray.common.compiled import inner, kernel, record
from popray.pmedian.offers import Offers

_STATE = record(bound="f8", pace="f8", failures="i8", steps="i8")
_SLICE = 2e7  # offers looked at between returns to Python
_MEMORY, _PATIENCE = 0.05, 12


class Relaxation(NamedTuple):
    price: Floats  # [client] those of the best bound so far
    trial: Floats
    direction: Floats  # [client] the mean, of late, of 1 − the medians that would serve it
    slope: Floats
    scale: Floats  # [client] of its costs, which differ greatly between dense and sparse places
    worth: Floats  # [site] Σ max(0, price − cost), at the best prices
    trial_worth: Floats
    share: Floats  # [site] how often, of late, it was among the p worthiest
    ranking: Ints  # the p worthiest sites first
    state: Records  # [1]


def relax(
    offers: Offers, p: int, first: Floats, second: Floats, steps: int, enough: float, budget: Budget
) -> Relaxation:
    """`first` and `second` are what the clients' two nearest medians cost. A bound of `enough` ends it."""
    start, _, cost = offers.by_client
    scale = np.where(np.diff(start) > 0, cost[start[1:] - 1], 0.0)
    price, sites = first + 0.3 * (np.minimum(second, np.maximum(scale, first)) - first), offers.sites
    state = np.zeros(1, _STATE)
    state["bound"], state["pace"] = -np.inf, 0.3
    by_client, by_site = np.zeros((3, len(price))), np.zeros((3, sites))
    trial, direction, slope = by_client
    found = Relaxation(
        price,
        trial,
        direction,
        slope,
        scale,
        by_site[0],
        by_site[1],
        by_site[2],
        np.arange(sites, dtype=np.int32),
        state,
    )
    stride = max(1, min(100, int(_SLICE / len(cost))))
    while True:
        _ascend(offers, p, first.sum(), found, stride)
        if state["steps"][0] >= steps or state["bound"][0] >= enough or budget.expired:
            return found


@kernel
def _ascend(offers: Offers, p: int, target: float, found: Relaxation, steps: int) -> None:
    state, price, direction = found.state[0], found.price, found.direction
    for _ in range(steps):
        norm = 1e-300
        for client in range(len(price)):
            norm += found.scale[client] * direction[client] ** 2
        step = state.pace * max(target - state.bound, 1e-3 * target) / norm if state.steps else 0.0
        for client in range(len(price)):
            moved = price[client] + step * (found.scale[client] * direction[client])
            found.trial[client] = min(moved, offers.fallback[client])
        value = _evaluate(offers, p, found)

        state.steps += 1
        weight, agreement = max(_MEMORY, 1 / state.steps), 0.0
        for client in range(len(price)):
            agreement += found.scale[client] * found.slope[client] * direction[client]
            direction[client] += weight * (found.slope[client] - direction[client])
        for place, site in enumerate(found.ranking):
            found.share[site] += weight * ((place < p) - found.share[site])
        if value > state.bound:
            state.bound, state.failures = value, 0
            state.pace = min(2.0, state.pace * (1.1 if agreement > 0 else 1.0))
            for client in range(len(price)):
                price[client] = found.trial[client]
            for site in range(len(found.worth)):
                found.worth[site] = found.trial_worth[site]
        else:
            state.failures += 1
            if state.failures % _PATIENCE == 0:
                state.pace = max(1e-3, 0.66 * state.pace)


@inner
def _evaluate(offers: Offers, p: int, found: Relaxation) -> float:
    """The bound at the trial prices. Sets the slope there."""
    worth, value = found.trial_worth, 0.0
    for site in range(len(worth)):
        worth[site] = 0.0
    start, other, cost = offers.by_client
    for client in range(len(found.trial)):
        price = found.trial[client]
        value += price
        found.slope[client] = 1.0
        for entry in range(np.uint64(start[client]), np.uint64(start[client + 1])):
            if cost[entry] >= price:
                break
            worth[np.uint32(other[entry])] += price - cost[entry]
    _bring_forward(found.ranking, worth, p)
    start, other, cost = offers.by_site
    for site in found.ranking[:p]:
        value -= worth[site]
        for entry in range(start[site], start[site + 1]):
            found.slope[other[entry]] -= cost[entry] < found.trial[other[entry]]
    for client in range(len(found.trial)):
        if found.trial[client] >= offers.fallback[client]:
            found.slope[client] = min(0.0, found.slope[client])
    return value


@inner
def _bring_forward(ranking: Ints, worth: Floats, count: int) -> None:
    """Hoare's selection of the so many worthiest."""
    low, high = 0, len(ranking) - 1
    while low < high:
        pivot, left, right = worth[ranking[count - 1]], low, high
        while left <= right:
            while worth[ranking[left]] > pivot:
                left += 1
            while worth[ranking[right]] < pivot:
                right -= 1
            if left <= right:
                ranking[left], ranking[right] = ranking[right], ranking[left]
                left, right = left + 1, right - 1
        if right < count - 1:
            low = left
        if count - 1 < left:
            high = right
