"""Points in three dimensions, whose straight distances rank pairs as the problem's own distances do."""

import math

import numpy as np

from popray.arrays import Floats
from popray.compiled import inner

DISTANCES = ("planar", "floored", "sphere")
PLANAR, FLOORED, SPHERE = range(3)
_EARTH_KM = 6371.0


def embed(points: Floats, metric: int) -> Floats:
    """From x and y, or from latitude and longitude in degrees."""
    if metric != SPHERE:
        return np.column_stack([points, np.zeros(len(points))])
    latitude, longitude = np.radians(points).T
    across = np.cos(latitude)
    return np.column_stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)])


def distances(straight: Floats, metric: int) -> Floats:
    if metric == SPHERE:
        return 2 * _EARTH_KM * np.arcsin(np.minimum(1.0, straight / 2))
    return np.floor(straight) if metric == FLOORED else straight


@inner
def distance(straight: float, metric: int) -> float:
    if metric == SPHERE:
        return 2 * _EARTH_KM * math.asin(min(1.0, straight / 2))
    return np.floor(straight) if metric == FLOORED else straight
