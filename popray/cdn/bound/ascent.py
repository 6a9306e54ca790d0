"""Raising the bound, in rounds that each begin with long steps and end with short ones."""

import math
import time

import numpy as np

from popray.cdn.bound.placement import build_stores
from popray.cdn.bound.relaxation import Relaxation
from popray.cdn.bound.slots import lay_out, needy_requests, wanted_lateness
from popray.cdn.bound.subgradient import new_climber, step
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import build_model
from popray.common.arrays import Floats
from popray.common.budget import Budget

_FIRST_ROUND, _LONGEST_ROUND = 100, 6400  # steps
_LONGEST_STRIDE = 0.6  # about the share of its size by which a step changes a multiplier
_COOL, _FALL = 0.6, 0.01  # what is left of the stride from one round's start to the next's, and to its end
_MEMORY = 0.05  # the share of a round that the mean point looks back over
_SOARING = 0.2  # a round that adds this share, and wants more slots, is repeated as it was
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
        stores, requests = build_stores(self._instance, model), needy_requests(model)
        lateness, most_late = np.zeros(len(requests), np.int32), max(_LEAST_SLOTS, requests["on_time"].sum())
        relaxation, point = None, np.empty(0)
        steps, stride, grown = _FIRST_ROUND, _LONGEST_STRIDE, True
        while not self.converged:
            if relaxation is None or grown:
                laid_out = lay_out(model, stores.starts, requests, lateness, self._budget)
                if laid_out is None:
                    return
                earlier, relaxation = relaxation, Relaxation(model, stores, *laid_out)
                point = relaxation.start() if earlier is None else relaxation.carried_over(earlier, point)
                del earlier, laid_out
            before, visits = self.value, self.iterations
            point = self._round(relaxation, point, steps, stride)
            if self._budget.expired:
                return
            wanted = wanted_lateness(relaxation.slots, most_late)
            grown, lateness = bool((wanted > relaxation.slots.needs["lateness"][:-1]).any()), wanted
            gain = (self.value - before) / self.value if self.value > 0 else 0.0
            hurried = self.iterations - visits < steps
            self.converged = gain < _ENOUGH and steps >= 8 * _FIRST_ROUND and not hurried
            if gain < _SOARING or not grown:
                steps, stride = min(2 * steps, _LONGEST_ROUND), stride * _COOL

    def _round(self, relaxation: Relaxation, point: Floats, steps: int, stride: float) -> Floats:
        """Returns the point to go on from. A round that would pass the deadline is hurried."""
        climber, began, progress, taken = new_climber(point), time.monotonic(), 0.0, 0
        while progress < 1:
            if not self._visit(relaxation, climber.point, climber.slope):
                break
            # Leaves time to visit the mean.
            spent = (time.monotonic() - began) * (taken + 4) / (taken + 1)
            earlier = progress
            progress = min(1.0, max((taken + 1) / steps, spent / max(self._budget.deadline - began, 1e-9)))
            weight = min(1.0, max(1 / (taken + 1), (progress - earlier) / _MEMORY))
            step(climber, relaxation.ranges, stride * _FALL**progress, taken, weight)
            taken += 1
            if math.floor(4 * progress) > math.floor(4 * earlier):
                if progress < 1:  # long steps overshoot, and make requests want what they do not need
                    relaxation.slots.needs["wants_later"] = False
                self._visit(relaxation, climber.mean, climber.slope)
        return climber.mean

    def _visit(self, relaxation: Relaxation, point: Floats, slope: Floats) -> bool:
        value = relaxation.evaluate(point, slope, self._budget)
        if value is None:
            return False
        self.iterations += 1
        if self.value < value < math.inf:
            self.value = value
        return True
