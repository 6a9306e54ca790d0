"""Round trips from coordinates, in proportion to great-circle distance, with the methods of `Links`."""

import numpy as np

from popray.cdn.model.instance import Instance
from popray.common.arrays import Floats, Ints

_EARTH_RADIUS_KM = 6371.0
_CELLS_AT_ONCE = 2_000_000


class GreatCircleRoundTrips:
    def __init__(self, instance: Instance) -> None:
        latitude, longitude = np.radians(instance.servers.latitude), np.radians(instance.servers.longitude)
        across = np.cos(latitude)
        self._points = np.stack((across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)))
        self._ms_per_radian = _EARTH_RADIUS_KM * instance.ms_per_km

    def between(self, source: Ints, target: Ints) -> Floats:
        # This form of the angle is accurate both for nearby points and for antipodes.
        chord = sum((axis[source] - axis[target]) ** 2 for axis in self._points)
        complement = sum((axis[source] + axis[target]) ** 2 for axis in self._points)
        return 2 * np.arctan2(np.sqrt(chord), np.sqrt(complement)) * self._ms_per_radian

    def least(self, source: Ints, target: Ints, group: Ints, groups: int) -> Floats:
        least = np.full(groups, np.inf)
        np.minimum.at(least, group, self.between(source, target))
        return least

    def farthest(self, source: Ints, among: Ints) -> Floats:
        targets = self._points[:, among]
        opposite = np.empty_like(source)
        step = max(1, _CELLS_AT_ONCE // len(among))
        for start in range(0, len(source), step):
            cosines = self._points[:, source[start : start + step]].T @ targets
            opposite[start : start + step] = among[cosines.argmin(axis=1)]
        return self.between(source, opposite)
