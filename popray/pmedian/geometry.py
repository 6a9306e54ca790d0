"""Points in three dimensions, whose straight distances rank pairs as the problem's own distances do."""

import numpy as np

from popray.common.arrays import Floats
from popray.common.compiled import inner
from popray.common.geography import EARTH_RADIUS_KM, arc_length, unit_vectors

DISTANCES = ("planar", "floored", "sphere")
PLANAR, FLOORED, SPHERE = range(3)
_arc_length = inner(arc_length)


def embed(points: Floats, metric: int) -> Floats:
    """From x and y, or from latitude and longitude in degrees."""
    if metric != SPHERE:
        return np.column_stack([points, np.zeros(len(points))])
    return unit_vectors(*points.T)


def distances(straight: Floats, metric: int) -> Floats:
    if metric == SPHERE:
        return arc_length(straight, EARTH_RADIUS_KM)
    return np.floor(straight) if metric == FLOORED else straight


@inner
def distance(straight: float, metric: int) -> float:
    if metric == SPHERE:
        return _arc_length(straight, EARTH_RADIUS_KM)
    return np.floor(straight) if metric == FLOORED else straight
