"""Which node of a network each site is."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from popray.common.arrays import Floats
from popray.common.geography import km_between
from popray.errors import InputError
from popray.importers.networks.network import Network
from popray.importers.networks.node_locator import Survey
from popray.importers.networks.place_names import METRO_KM, Reading, fold, read_name
from popray.io.text.names import quoted, quoted_list, suggestion

NEAR_KM = 500.0  # a node farther off says less about a site than the site's own coordinates do
_SAME_CITY_MS = 5.0


@dataclass(frozen=True)
class Match:
    node: int | None = None
    by: str | None = None  # given, name, airport, city, nearest or beside
    km: float = 0.0  # from the site to the node, where it is only the nearest
    note: str = ""


def match_sites(
    network: Network, names: Sequence[str], points: Floats, given: Mapping[str, str]
) -> list[Match]:
    matcher = _Matcher(network)
    for site in given.keys() - set(names):
        raise InputError(
            f"--match names the site {quoted(site)}, which is not among the sites{suggestion(site, names)}. "
            f"They are {quoted_list(names)}."
        )
    matches = [
        matcher.as_given(given[name]) if name in given else matcher.by_name(name, point)
        for name, point in zip(names, points, strict=True)
    ]
    places = matcher.survey.points.copy()
    for match, point in zip(matches, points, strict=True):  # a matched site shows where its node is
        if match.node is not None and np.isnan(places[match.node, 0]) and not match.note:
            places[match.node] = point
    places[network.is_junction] = np.nan
    return [
        _nearest(match, point, places) if match.node is None else match
        for match, point in zip(matches, points, strict=True)
    ]


def _nearest(match: Match, point: Floats, places: Floats) -> Match:
    km = np.nan_to_num(km_between(point[None], places)[0], nan=np.inf)
    return (
        replace(match, node=int(km.argmin()), by="nearest", km=float(km.min()))
        if km.min() <= NEAR_KM
        else match
    )


class _Matcher:
    def __init__(self, network: Network) -> None:
        self._network, self._names = network, network.names
        self._readings = [read_name(name) for name in network.names]
        self.survey = Survey(network, self._readings)
        self._exact = {name: node for node, name in enumerate(network.names)}
        self._index: dict[tuple[str, str], list[int]] = defaultdict(list)
        for node, (name, reading) in enumerate(zip(network.names, self._readings, strict=True)):
            keys: dict[str, Iterable[str | None]] = {
                "name": [fold(name)],
                "airport": [reading.airport],
                "part": reading.parts,
                "city": reading.cities,
            }
            for kind, values in keys.items():
                for value in filter(None, values):
                    self._index[kind, value].append(node)

    def as_given(self, name: str) -> Match:
        nodes = [self._exact[name]] if name in self._exact else self._find("name", [fold(name)])
        nodes = nodes or self._find("part", [fold(name)])
        if len(nodes) != 1:
            problem = f"could be {quoted_list([self._names[node] for node in nodes])}"
            raise InputError(
                f"--match names the node {quoted(name)}, which "
                f"{problem if nodes else f'is not in {self._network.file}{suggestion(name, self._names)}'}. "
                "Give a node's name as the file has it."
            )
        return Match(nodes[0], "given")

    def by_name(self, name: str, point: Floats) -> Match:
        note = ""
        for by, nodes in self._candidates(name, point):
            fitting = [node for node in nodes if not self._is_elsewhere(node, point)]
            if fitting and (match := self._one_of(fitting, by, point)):
                return match
            if nodes and not note:
                listed = quoted_list([self._names[node] for node in fitting or nodes])
                note = f"it could be any of {listed}" if fitting else f"{listed} is somewhere else"
        return Match(note=note)

    def _candidates(self, name: str, point: Floats) -> Iterator[tuple[str, list[int]]]:
        yield "name", [self._exact[name]] if name in self._exact else []
        yield "name", self._find("name", [fold(name)])
        yield "name", self._find("part", [fold(name)])
        reading: Reading = read_name(name)
        # The server web1 is not at the airport WEB if its coordinates say otherwise.
        if not (km_between(point[None], reading.places) > NEAR_KM).all() or not reading.airport:
            yield "airport", self._find("airport", [reading.airport])
            yield "city", self._find("city", reading.cities)

    def _find(self, kind: str, values: Iterable[str | None]) -> list[int]:
        return sorted({node for value in values if value for node in self._index.get((kind, value), [])})

    def _is_elsewhere(self, node: int, point: Floats) -> bool:
        if np.isnan(point[0]):
            return False
        if not np.isnan(self._network.latitude[node]):
            return bool(km_between(point[None], self._network.points[[node]]).item() > NEAR_KM)
        return not self.survey.allows(node, point[None]).item() and len(self.survey.namesakes(node)) > 0

    def _one_of(self, nodes: list[int], by: str, point: Floats) -> Match | None:
        km = km_between(point[None], self.survey.points[nodes])[0]
        node, notes = nodes[int(np.nan_to_num(km, nan=np.inf).argmin())], []
        if len(nodes) > 1:
            is_here = (km <= METRO_KM).any()
            if (
                not is_here
                and self._network.round_trips(np.array([node]), np.array(nodes)).max() > _SAME_CITY_MS
            ):
                return None
            notes.append(f"one of {len(nodes):,} nodes there")
        if not np.isnan(point[0]) and np.isnan(self._network.latitude[node]):
            if not self.survey.allows(node, point[None]).item():
                notes.append("doubtful: its round trips are too short for that place")
            elif len(self.survey.namesakes(node)) > 1:
                notes.append("unconfirmed: other cities have that name")
        return Match(node, by, note="; ".join(notes))
