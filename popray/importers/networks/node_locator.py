"""Where a network's nodes are, when its file does not say.

A name is weak evidence: there is a San Jose in California and one in Costa Rica. But no signal is quicker
than light, so a node cannot be far from the nodes that it has the least round trips to.
"""

import numpy as np

from popray.common.arrays import Flags, Floats
from popray.common.geography import km_between
from popray.importers.networks.network import Network
from popray.importers.networks.place_names import METRO_KM, Reading

_KM_PER_MS = 100.0  # light in fibre, there and back
_CLOSE_MS = 5.0
_WITNESSES, _FEWEST_WITNESSES = 5, 2
_MAX_ANCHORS, _MAX_GUESSED = 500, 2_000


class Survey:
    def __init__(self, network: Network, readings: list[Reading]) -> None:
        self._network, self._readings = network, readings
        self._hints = network.points.copy()
        unstated = np.flatnonzero(np.isnan(network.latitude)).tolist()
        for node in unstated:
            if len(readings[node].places) == 1:
                self._hints[node] = readings[node].places[0]
        anchors = np.flatnonzero(~np.isnan(self._hints[:, 0]))
        self._anchors = anchors[:: 1 + len(anchors) // _MAX_ANCHORS]
        self._witnesses: dict[int, tuple[Floats, Floats]] = {}

        self.points = network.points.copy()  # with the one place, if any, that fits a node's name
        named = [node for node in unstated if len(readings[node].places)][:_MAX_GUESSED]
        self._call_witnesses(named)
        for node in named:
            if len(places := self.namesakes(node)) == 1:
                self.points[node] = places[0]

    def namesakes(self, node: int) -> Floats:
        """The places of the node's name that its round trips allow."""
        places = self._readings[node].places
        return places[self.allows(node, places)]

    def allows(self, node: int, places: Floats) -> Flags:
        """By vote, since a witness may itself be misplaced. A far one can tell little, so it weighs less."""
        if node not in self._witnesses:
            self._call_witnesses([node])
        points, rtt = self._witnesses[node]
        too_far = km_between(places, points) > rtt * _KM_PER_MS + 2 * METRO_KM
        weight = 1 / (rtt + _CLOSE_MS)
        return (2 * (too_far @ weight) <= weight.sum()) | (len(rtt) < _FEWEST_WITNESSES)

    def _call_witnesses(self, nodes: list[int]) -> None:
        trips = self._network.round_trips(np.array(nodes, np.int64), self._anchors)
        for node, rtt in zip(nodes, trips, strict=True):
            order = np.argsort(rtt, kind="stable")
            order = order[self._anchors[order] != node][:_WITNESSES]
            self._witnesses[node] = self._hints[self._anchors[order]], rtt[order]
