"""Locating a network's nodes from their names and round trips, if the file has no coordinates.

A name is weak evidence: there is a San Jose in California and another in Costa Rica. But the speed of light
bounds a node's distance from any landmark, which is a node whose location is known or unambiguous.
"""

import numpy as np

from popray.common.arrays import Flags, Floats
from popray.common.geography import km_between
from popray.importers.networks.network import ImportedNetwork
from popray.importers.networks.place_names import METRO_KM, PlaceName

_KM_PER_MS = 100.0  # the distance that light in fibre covers, per ms of round trip
_WEIGHT_OFFSET_MS = 5.0  # limits the weight of a very near landmark
_MAX_VOTERS, _MIN_VOTERS = 5, 2
_MAX_LANDMARKS, _MAX_LOCATED = 500, 2_000


class NodeLocator:
    def __init__(self, network: ImportedNetwork, place_names: list[PlaceName]) -> None:
        self._network, self._place_names = network, place_names
        self._known_points = network.points.copy()
        unlocated = np.flatnonzero(np.isnan(network.latitude)).tolist()
        for node in unlocated:
            if len(place_names[node].locations) == 1:
                self._known_points[node] = place_names[node].locations[0]
        landmarks = np.flatnonzero(~np.isnan(self._known_points[:, 0]))
        self._landmarks = landmarks[:: 1 + len(landmarks) // _MAX_LANDMARKS]
        self._voters: dict[int, tuple[Floats, Floats]] = {}

        self.points = network.points.copy()  # plus nodes whose name has just one feasible location
        named = [node for node in unlocated if len(place_names[node].locations)][:_MAX_LOCATED]
        self._choose_voters(named)
        for node in named:
            if len(locations := self.feasible_locations(node)) == 1:
                self.points[node] = locations[0]

    def feasible_locations(self, node: int) -> Floats:
        """The locations with the node's name that are consistent with its round trips."""
        locations = self._place_names[node].locations
        return locations[self.is_feasible(node, locations)]

    def is_feasible(self, node: int, locations: Floats) -> Flags:
        """Whether the node can be at each location, by a vote of its nearest landmarks.

        A vote is needed because a landmark may itself be mislocated. A distant landmark constrains the
        location little, so it has less weight.
        """
        if node not in self._voters:
            self._choose_voters([node])
        points, rtt = self._voters[node]
        too_far = km_between(locations, points) > rtt * _KM_PER_MS + 2 * METRO_KM
        weight = 1 / (rtt + _WEIGHT_OFFSET_MS)
        return (2 * (too_far @ weight) <= weight.sum()) | (len(rtt) < _MIN_VOTERS)

    def _choose_voters(self, nodes: list[int]) -> None:
        trips = self._network.round_trips(np.array(nodes, np.int64), self._landmarks)
        for node, rtt in zip(nodes, trips, strict=True):
            order = np.argsort(rtt, kind="stable")
            order = order[self._landmarks[order] != node][:_MAX_VOTERS]
            self._voters[node] = self._known_points[self._landmarks[order]], rtt[order]
