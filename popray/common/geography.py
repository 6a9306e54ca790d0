"""Great-circle distances.

A place is a unit vector in three dimensions. The straight line between two of them, the *chord*, ranks pairs
in the same order as the great circle does, so a k-d tree can find the nearest.
"""

from typing import Any

import numpy as np

from popray.common.arrays import Floats, Longs

EARTH_RADIUS_KM = 6371.0


def unit_vectors(latitude: Floats, longitude: Floats) -> Floats:
    """[place, 3], from degrees."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.column_stack((np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)))


def arc_length(chord: Any, radius: float) -> Any:
    """The great circle over a chord of the unit sphere, on a sphere of this radius.

    Takes numbers or arrays. Compiled code calls it as `inner(arc_length)`.
    """
    return 2 * radius * np.arcsin(np.minimum(1.0, chord / 2))


def great_circle_km(here: Floats, there: Floats) -> Floats:
    """Row by row."""
    return arc_length(np.linalg.norm(here - there, axis=1), EARTH_RADIUS_KM)


def km_between(here: Floats, there: Floats) -> Floats:
    """[here, there], from each place to each; NaN for an unknown place."""
    from scipy.spatial.distance import cdist  # slow to load, and --help imports this module

    return arc_length(cdist(here, there), EARTH_RADIUS_KM)


def nearest(points: Floats, to: Floats, count: int) -> Longs:
    """For each row of `to`, the rows of up to `count` of the nearest `points`."""
    from scipy.spatial import KDTree

    return KDTree(points).query(to, range(1, min(count, len(points)) + 1))[1]
