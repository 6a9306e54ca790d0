"""Maximising the Lagrangian bound by subgradient steps, in rounds that each go from long steps to short."""

import math
import time

import numpy as np

from popray.cdn.bound.placement import build_stores
from popray.cdn.bound.relaxation import Relaxation
from popray.cdn.bound.slots import active_requests, lay_out, wanted_late_slots
from popray.cdn.bound.subgradient import new_iterate, step
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import build_model
from popray.cdn.model.tolerances import TINY
from popray.common.arrays import Floats
from popray.common.budget import Budget

_FIRST_ROUND, _LONGEST_ROUND = 100, 6400  # steps
_LARGEST_STEP = 0.6  # about the share of its size by which a step changes a multiplier
_ROUND_DECAY, _STEP_DECAY = 0.6, 0.01  # factors on the step size: per round, and over one round
_MEMORY = 0.05  # the share of a round that the mean point looks back over
_LARGE_GAIN = 0.2  # a round that adds this share, and wants more slots, is repeated with the same steps
_ENOUGH = 1e-4  # a round that adds less than this share is the last
_LEAST_SLOTS = 1 << 22  # late slots may take up this many, or as many as are on time


class Ascent:
    """`value` is a valid bound at every moment, also to another thread."""

    def __init__(self, instance: Instance, budget: Budget) -> None:
        self.value, self.iterations, self.converged = 0.0, 0, False
        self._instance, self._budget = instance, budget

    def run(self) -> None:
        if self._budget.expired:
            return
        model = build_model(self._instance)
        stores, requests = build_stores(self._instance, model), active_requests(model)
        late_slots, most_late = (
            np.zeros(len(requests), np.int32),
            max(_LEAST_SLOTS, requests["due_periods"].sum()),
        )
        relaxation, point = None, np.empty(0)
        steps, step_size, grown = _FIRST_ROUND, _LARGEST_STEP, True
        while not self.converged:
            if relaxation is None or grown:
                laid_out = lay_out(model, stores.starts, requests, late_slots, self._budget)
                if laid_out is None:
                    return
                earlier, relaxation = relaxation, Relaxation(model, stores, *laid_out)
                point = relaxation.start() if earlier is None else relaxation.carried_over(earlier, point)
                del earlier, laid_out
            before, visits = self.value, self.iterations
            point = self._round(relaxation, point, steps, step_size)
            if self._budget.expired:
                return
            wanted = wanted_late_slots(relaxation.slots, most_late)
            grown, late_slots = bool((wanted > relaxation.slots.needs["late_slots"][:-1]).any()), wanted
            gain = (self.value - before) / self.value if self.value > 0 else 0.0
            hurried = self.iterations - visits < steps
            self.converged = gain < _ENOUGH and steps >= 8 * _FIRST_ROUND and not hurried
            if gain < _LARGE_GAIN or not grown:
                steps, step_size = min(2 * steps, _LONGEST_ROUND), step_size * _ROUND_DECAY

    def _round(self, relaxation: Relaxation, point: Floats, steps: int, step_size: float) -> Floats:
        """Returns the point to go on from. A round that would pass the deadline is shortened."""
        iterate, began, progress, taken = new_iterate(point), time.monotonic(), 0.0, 0
        while progress < 1:
            if not self._visit(relaxation, iterate.point, iterate.subgradient):
                break
            # Leave time to evaluate the mean point.
            spent = (time.monotonic() - began) * (taken + 4) / (taken + 1)
            earlier = progress
            progress = min(1.0, max((taken + 1) / steps, spent / max(self._budget.deadline - began, TINY)))
            weight = min(1.0, max(1 / (taken + 1), (progress - earlier) / _MEMORY))
            step(iterate, relaxation.ranges, step_size * _STEP_DECAY**progress, taken, weight)
            taken += 1
            if math.floor(4 * progress) > math.floor(4 * earlier):
                if progress < 1:  # early steps overshoot, so ignore the late slots that they ask for
                    relaxation.slots.needs["wants_later"] = False
                self._visit(relaxation, iterate.mean, iterate.subgradient)
        return iterate.mean

    def _visit(self, relaxation: Relaxation, point: Floats, subgradient: Floats) -> bool:
        value = relaxation.evaluate(point, subgradient, self._budget)
        if value is None:
            return False
        self.iterations += 1
        if self.value < value < math.inf:
            self.value = value
        return True
