"""Matching each site to a node of a network: by name, airport, city or distance."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from popray.common.arrays import Floats
from popray.common.geography import km_between
from popray.errors import InputError
from popray.importers.networks.network import ImportedNetwork
from popray.importers.networks.node_locator import NodeLocator
from popray.importers.networks.place_names import METRO_KM, normalise_place_name, parse_place_name
from popray.io.text.names import quoted, quoted_list, suggestion

NEAR_KM = 500.0  # beyond this, a site's own coordinates give better round trips than the node
_SAME_CITY_MS = 5.0


@dataclass(frozen=True)
class SiteMatch:
    node: int | None = None
    by: str | None = None  # given, name, airport, city, nearest or beside
    km: float = 0.0  # from the site to the node, if matched by "nearest"
    note: str = ""


def match_sites(
    network: ImportedNetwork, names: Sequence[str], points: Floats, given: Mapping[str, str]
) -> list[SiteMatch]:
    matcher = _SiteMatcher(network)
    for site in given.keys() - set(names):
        raise InputError(
            f"--match names the site {quoted(site)}, which is not among the sites{suggestion(site, names)}. "
            f"They are {quoted_list(names)}."
        )
    matches = [
        matcher.as_given(given[name]) if name in given else matcher.by_name(name, point)
        for name, point in zip(names, points, strict=True)
    ]
    node_points = matcher.locator.points.copy()
    for match, point in zip(matches, points, strict=True):  # a matched site locates its node
        if match.node is not None and np.isnan(node_points[match.node, 0]) and not match.note:
            node_points[match.node] = point
    node_points[network.is_junction] = np.nan
    return [
        _nearest(match, point, node_points) if match.node is None else match
        for match, point in zip(matches, points, strict=True)
    ]


def _nearest(match: SiteMatch, point: Floats, node_points: Floats) -> SiteMatch:
    km = np.nan_to_num(km_between(point[None], node_points)[0], nan=np.inf)
    if km.min() > NEAR_KM:
        return match
    return SiteMatch(int(km.argmin()), "nearest", float(km.min()), match.note)


class _SiteMatcher:
    def __init__(self, network: ImportedNetwork) -> None:
        self._network, self._names = network, network.names
        self._place_names = [parse_place_name(name) for name in network.names]
        self.locator = NodeLocator(network, self._place_names)
        self._index: dict[tuple[str, str], list[int]] = defaultdict(list)
        for node, (name, place_name) in enumerate(zip(network.names, self._place_names, strict=True)):
            keys: dict[str, Iterable[str | None]] = {
                "exact": [name],
                "name": [normalise_place_name(name)],
                "airport": [place_name.airport],
                "part": place_name.parts,
                "city": place_name.cities,
            }
            for kind, values in keys.items():
                for value in filter(None, values):
                    self._index[kind, value].append(node)

    def as_given(self, name: str) -> SiteMatch:
        nodes = next(filter(None, self._named(name)), [])
        if len(nodes) != 1:
            problem = f"could be {quoted_list([self._names[node] for node in nodes])}"
            raise InputError(
                f"--match names the node {quoted(name)}, which "
                f"{problem if nodes else f'is not in {self._network.file}{suggestion(name, self._names)}'}. "
                "Give a node's name as the file has it."
            )
        return SiteMatch(nodes[0], "given")

    def by_name(self, name: str, point: Floats) -> SiteMatch:
        note = ""
        for by, nodes in self._candidates(name, point):
            fitting = [node for node in nodes if not self._is_elsewhere(node, point)]
            if fitting and (match := self._choose(fitting, by, point)):
                return match
            if nodes and not note:
                listed = quoted_list([self._names[node] for node in fitting or nodes])
                note = f"it could be any of {listed}" if fitting else f"{listed} is somewhere else"
        return SiteMatch(note=note)

    def _candidates(self, name: str, point: Floats) -> Iterator[tuple[str, list[int]]]:
        yield from (("name", nodes) for nodes in self._named(name))
        place_name = parse_place_name(name)
        # Ignore an airport code that the site's coordinates contradict: it is a coincidence.
        if not (km_between(point[None], place_name.locations) > NEAR_KM).all() or not place_name.airport:
            yield "airport", self._find("airport", [place_name.airport])
            yield "city", self._find("city", place_name.cities)

    def _named(self, name: str) -> list[list[int]]:
        """The nodes that are called so, exactly, loosely or in part."""
        plain = [normalise_place_name(name)]
        return [self._find("exact", [name]), self._find("name", plain), self._find("part", plain)]

    def _find(self, kind: str, values: Iterable[str | None]) -> list[int]:
        return sorted({node for value in values if value for node in self._index.get((kind, value), [])})

    def _is_elsewhere(self, node: int, point: Floats) -> bool:
        if np.isnan(point[0]):
            return False
        if not np.isnan(self._network.latitude[node]):
            return bool(km_between(point[None], self._network.points[[node]]).item() > NEAR_KM)
        fits = self.locator.is_feasible(node, point[None]).item()
        return not fits and len(self.locator.feasible_locations(node)) > 0

    def _choose(self, nodes: list[int], by: str, point: Floats) -> SiteMatch | None:
        """Choose among the nodes that fit a name, or return None if they may be in different places."""
        km = km_between(point[None], self.locator.points[nodes])[0]
        node, notes = nodes[int(np.nan_to_num(km, nan=np.inf).argmin())], []
        if len(nodes) > 1:
            farthest_ms = self._network.round_trips(np.array([node]), np.array(nodes)).max()
            if not (km <= METRO_KM).any() and farthest_ms > _SAME_CITY_MS:
                return None
            notes.append(f"one of {len(nodes):,} nodes there")
        if not np.isnan(point[0]) and np.isnan(self._network.latitude[node]):
            if not self.locator.is_feasible(node, point[None]).item():
                notes.append("doubtful: its round trips are too short for that place")
            elif len(self.locator.feasible_locations(node)) > 1:
                notes.append("unconfirmed: other cities have that name")
        return SiteMatch(node, by, note="; ".join(notes))
