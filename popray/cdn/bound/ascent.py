"""Maximising the lower bound, in rounds of subgradient steps that each go from long steps to short.

The first rounds are coarse: they price every disk and port, and stay near the free-placement prices.
"""

import math

import numpy as np

from popray.cdn.bound.whole_instance import (
    MOST_LINKS,
    Listing,
    first_listing,
    relax_instance,
    relaxed_servers,
)
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import build_model
from popray.cdn.relaxation.free_placement import estimate_shortage
from popray.cdn.relaxation.lagrangian import Lagrangian
from popray.cdn.relaxation.subgradient import ascend
from popray.common.arrays import Floats, Ints, concatenated_ranges
from popray.common.budget import Budget, share_of

_FIRST_ROUND, _LONGEST_ROUND = 100, 6400  # steps
_LARGEST_STEP = 0.4  # about the share of its size by which a step changes a multiplier
_ROUND_DECAY, _STEP_DECAY = 0.55, 0.03  # factors on the step size: per round, and over one round
_LARGE_GAIN = 0.02  # a round that adds this share, and has to list more, is repeated with the same steps
_COARSE_GAIN = 0.003  # a round that adds less than this share ends the coarse stage
_ENOUGH = 1e-4  # a round that adds less than this share is the last
_GROWTH = 3  # the factor on the servers that a slot lists, where they are too few
_AT_CAP = 0.97  # of the way from a multiplier's least value to its cap
_WORTH_RELISTING = 0.02  # of the requests, before the first round


class Ascent:
    """`value` is a valid bound at every moment, also to another thread."""

    def __init__(self, instance: Instance, budget: Budget) -> None:
        self.value, self.iterations, self.converged = 0.0, 0, False
        self._instance, self._budget = instance, budget

    def run(self) -> None:
        if self._budget.expired:
            return
        model = build_model(self._instance)
        servers = relaxed_servers(self._instance, model)
        shortage = estimate_shortage(model, servers.required, share_of(self._budget, 0.5))
        self.value = shortage.bound
        listing = first_listing(self._instance, model, shortage.late_slots)
        earlier, steps, step_size, best, is_coarse = None, _FIRST_ROUND, _LARGEST_STEP, 0.0, True
        while not self.converged and (
            relaxed := relax_instance(model, servers, listing, self._budget, exact=not is_coarse)
        ):
            lagrangian, requests = relaxed
            point = lagrangian.first_prices(shortage.price.T)
            if earlier is None and _list_more(lagrangian, point, requests, listing, _WORTH_RELISTING):
                continue  # the estimated prices show already that too little is listed
            if is_coarse:
                lagrangian.keep_near(point)
            point = point if earlier is None else _carry_over(*earlier, lagrangian, point)
            earlier, is_outdated = None, False
            while not (is_outdated or self.converged or self._budget.expired):
                before, evaluations = best, self.iterations
                point, value = self._round(lagrangian, point, steps, step_size)
                best = max(best, value)
                gain = (best - before) / best if best > 0 else 0.0
                is_outdated = _list_more(lagrangian, point, requests, listing)
                is_whole = self.iterations - evaluations > steps
                self.converged = gain < _ENOUGH and steps >= 8 * _FIRST_ROUND and is_whole and not is_coarse
                if is_coarse and gain < _COARSE_GAIN and steps > _FIRST_ROUND:
                    is_coarse, is_outdated, steps = False, True, _FIRST_ROUND
                elif gain < _LARGE_GAIN or not is_outdated:
                    steps, step_size = min(2 * steps, _LONGEST_ROUND), step_size * _ROUND_DECAY
            earlier = lagrangian.requests.needs["first_slot"], point
            del lagrangian, relaxed

    def _round(
        self, lagrangian: Lagrangian, point: Floats, steps: int, step_size: float
    ) -> tuple[Floats, float]:
        def evaluate(multipliers: Floats, subgradient: Floats) -> float:
            lagrangian.requests.needs["wants_more"] = False  # so that only the round's last point counts
            value = lagrangian.evaluate(lagrangian.by_rule(multipliers), lagrangian.by_rule(subgradient))
            self.iterations += 1
            if self.value < value < math.inf:
                self.value = value
            return value

        return ascend(
            evaluate, point, lagrangian.ranges, steps, step_size, step_size * _STEP_DECAY, self._budget
        )


def _list_more(
    lagrangian: Lagrangian, point: Floats, requests: Ints, listing: Listing, least_share: float = 0.0
) -> bool:
    """Extend the listing where it holds the bound down, if that is for more than a share of the requests."""
    needs, slots = lagrangian.requests.needs, lagrangian.requests.slots
    if len(requests) == 0 or _GROWTH * len(lagrangian.requests.links) > MOST_LINKS:
        return False
    low, high, price = (
        lagrangian.by_rule(x).slots for x in (lagrangian.ranges["low"], lagrangian.ranges["high"], point)
    )
    farther = np.logical_or.reduceat(price - low >= _AT_CAP * (high - low), needs["first_slot"][:-1])
    last = slots[needs["first_slot"][1:] - 1]
    later = needs["wants_more"][:-1] & (last["period"] < lagrangian.servers.last[last["content"]])
    farther &= listing.servers[requests] < lagrangian.servers.bandwidth.shape[1]
    if (farther | later).mean() <= least_share:
        return False
    listing.servers[requests[farther]] *= _GROWTH
    listing.late_slots[requests[later]] = 4 * listing.late_slots[requests[later]] + 2
    return True


def _carry_over(first_slot: Ints, earlier: Floats, lagrangian: Lagrangian, point: Floats) -> Floats:
    """The multipliers of a relaxation that listed less, with those of `point` for the new slots."""
    others, first = len(earlier) - first_slot[-1], lagrangian.requests.needs["first_slot"][:-1]
    point[:others] = earlier[:others]
    point[others + concatenated_ranges(first, first + np.diff(first_slot))] = earlier[others:]
    return np.minimum(np.maximum(point, lagrangian.ranges["low"]), lagrangian.ranges["high"])
