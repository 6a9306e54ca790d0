"""Deflected subgradient steps, scaled for each multiplier.

Multipliers differ by many orders of magnitude, since one prices an MB and another a crowd left unserved.
So each moves by a share of its own size, in the direction of its recent slopes over their root mean square.
"""

import math
from typing import NamedTuple

import numpy as np

from popray.common.arrays import Floats, Records
from popray.common.compiled import kernel

_TREND = 0.25  # the weight of the newest slope in `trend`
_SPREAD = 0.02  # and in `spread`
_FAINT = 1e-150  # a spread that has decayed to this is none; subnormal numbers would be slow


class Climber(NamedTuple):
    """All [multiplier]."""

    point: Floats
    mean: Floats  # of the recent points, which zigzag around it
    slope: Floats
    trend: Floats  # the mean of the recent slopes
    spread: Floats  # and of their squares


def new_climber(point: Floats) -> Climber:
    return Climber(point, point.copy(), *np.zeros((3, len(point))))


@kernel
def step(climber: Climber, ranges: Records, stride: float, taken: int, weight: float) -> None:
    """Move after `taken` steps. `weight` is the new point's in the mean."""
    point, mean, trend, spread = climber.point, climber.mean, climber.trend, climber.spread
    fresh = 1 / (taken + 1)
    for index, slope in enumerate(climber.slope):
        limits = ranges[index]
        trend[index] += max(_TREND, fresh) * (slope - trend[index])
        spread[index] += max(_SPREAD, fresh) * (slope * slope - spread[index])
        if trend[index] * trend[index] < _FAINT:
            trend[index] = 0.0
            spread[index] = max(spread[index], _FAINT)
        share = stride * trend[index] / math.sqrt(spread[index])
        share /= 1 - min(share, 0.0)  # so that a step down undoes one up, and zigzags do not sink it
        moved = point[index] + share * (point[index] - limits.low + limits.unit)
        point[index] = min(limits.high, max(limits.low, moved))
        mean[index] = min(limits.high, max(limits.low, mean[index] + weight * (point[index] - mean[index])))
