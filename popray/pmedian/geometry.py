"""Embeds points in three dimensions, where Euclidean distance ranks pairs as the problem's metric does."""

import numpy as np

from popray.common.arrays import Floats
from popray.common.compiled import inner
from popray.common.geography import EARTH_RADIUS_KM, arc_length, unit_vectors

DISTANCES = ("planar", "floored", "sphere")
PLANAR, FLOORED, SPHERE = range(3)
_arc_length = inner(arc_length)


def embed(points: Floats, metric: int) -> Floats:
    """[point, 3], from x and y, or from latitude and longitude in degrees."""
    if metric != SPHERE:
        return np.column_stack([points, np.zeros(len(points))])
    return unit_vectors(*points.T)


def distances(euclidean: Floats, metric: int) -> Floats:
    """The problem's distances, from Euclidean distances between embedded points."""
    if metric == SPHERE:
        return arc_length(euclidean, EARTH_RADIUS_KM)
    return np.floor(euclidean) if metric == FLOORED else euclidean


@inner
def distance(euclidean: float, metric: int) -> float:
    if metric == SPHERE:
        return _arc_length(euclidean, EARTH_RADIUS_KM)
    return np.floor(euclidean) if metric == FLOORED else euclidean
