"""Deflected subgradient steps, scaled for each multiplier as in the Adam optimiser.

Multipliers differ by many orders of magnitude: one prices a MB, another a crowd left unserved. So each moves
by a share of its own size: its mean recent subgradient divided by their root mean square.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from popray.cdn.model.tolerances import TINY
from popray.common.arrays import Floats, Records
from popray.common.budget import Budget
from popray.common.by_reference import by_reference
from popray.common.compiled import kernel, record

# Of a multiplier. `unit` is a change in it that matters.
RANGE = record(low="f8", high="f8", unit="f8")

_MOMENTUM = 0.25  # the weight of the newest subgradient in `momentum`
_SQUARES_WEIGHT = 0.02  # and in `squares`
_AVERAGED = 0.1  # the share of a round that the mean point looks back over
_UNDERFLOW = 1e-150  # smaller values are treated as zero, because subnormal numbers are slow


@by_reference
class Iterate(NamedTuple):
    """All [multiplier]."""

    point: Floats
    mean: Floats  # of the recent points, which zigzag around it
    subgradient: Floats
    momentum: Floats  # the mean of the recent subgradients
    squares: Floats  # and of their squares


def new_iterate(point: Floats) -> Iterate:
    return Iterate(point, point.copy(), *np.zeros((3, len(point))))


def ascend(
    evaluate: Callable[[Floats, Floats], float],
    point: Floats,
    ranges: Records,
    steps: int,
    first_size: float,
    last_size: float,
    budget: Budget,
) -> tuple[Floats, float]:
    """One round of shrinking steps. Returns the mean of its last points, and the function's value there.

    `evaluate(point, subgradient)` fills in a subgradient. Short of time, the steps shrink faster.
    """
    iterate = new_iterate(point.copy())
    for taken, (progress, advance) in enumerate(paced_steps(steps, budget)):
        evaluate(iterate.point, iterate.subgradient)
        weight = min(1.0, max(1 / (taken + 1), advance / _AVERAGED))
        step(iterate, ranges, first_size * (last_size / first_size) ** progress, taken, weight)
    return iterate.mean, evaluate(iterate.mean, iterate.subgradient)


def paced_steps(steps: int, budget: Budget) -> Iterator[tuple[float, float]]:
    """For each step, the share of the whole that is done after it, and the share that it adds.

    The steps get longer if that is needed to end before the deadline, with time for two more.
    """
    progress, taken, began = 0.0, 0, time.monotonic()
    while progress < 1 - 0.5 / steps and not budget.expired:
        affordable = taken * budget.seconds_left / max(time.monotonic() - began, TINY) - 2 if taken else steps
        advance = min(1 - progress, max(1 / steps, (1 - progress) / max(affordable, 1.0)))
        progress, taken = progress + advance, taken + 1
        yield progress, advance


@kernel
def step(iterate: Iterate, ranges: Records, step_size: float, taken: int, weight: float) -> None:
    """Move after `taken` steps. `weight` is the new point's in the mean."""
    point, mean, momentum, squares = iterate.point, iterate.mean, iterate.momentum, iterate.squares
    fresh = 1 / (taken + 1)
    for index, subgradient in enumerate(iterate.subgradient):
        limits = ranges[index]
        momentum[index] += max(_MOMENTUM, fresh) * (subgradient - momentum[index])
        squares[index] += max(_SQUARES_WEIGHT, fresh) * (subgradient * subgradient - squares[index])
        if momentum[index] * momentum[index] < _UNDERFLOW:
            momentum[index] = 0.0
            squares[index] = max(squares[index], _UNDERFLOW)
        share = step_size * momentum[index] / math.sqrt(squares[index])
        share /= 1 - min(share, 0.0)  # so that a step down undoes one up, and zigzags do not sink it
        moved = point[index] + share * (point[index] - limits.low + limits.unit)
        point[index] = min(limits.high, max(limits.low, moved))
        mean[index] = min(limits.high, max(limits.low, mean[index] + weight * (point[index] - mean[index])))
