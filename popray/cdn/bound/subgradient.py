"""Deflected subgradient steps, scaled for each multiplier as in the Adam optimiser.

Multipliers differ by many orders of magnitude: one prices a MB, another a crowd left unserved. So each moves
by a share of its own size: its mean recent subgradient divided by their root mean square.
"""

import math
from typing import NamedTuple

import numpy as np

from popray.common.arrays import Floats, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import kernel

_MOMENTUM = 0.25  # the weight of the newest subgradient in `momentum`
_SQUARES_WEIGHT = 0.02  # and in `squares`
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
