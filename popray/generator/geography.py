"""Where the servers are, and how busy each site is."""

import math
from typing import NamedTuple

import numpy as np

from popray.cdn.model.instance import Latency
from popray.common.arrays import Flags, Floats, Longs
from popray.common.geography import nearest, unit_vectors
from popray.generator.settings import Recipe

_SOUTH_WEST, _NORTH_EAST = (-35.0, -120.0), (55.0, 130.0)  # roughly where people live
_REGION_SPREAD_DEGREES = 6.0
_TRAFFIC_SPREAD = 0.4  # of its logarithm


class Sites(NamedTuple):
    latitude: Floats
    longitude: Floats
    region: Longs  # sites in one region share a taste
    traffic: Floats  # relative, with a mean of 1

    @property
    def points(self) -> Floats:
        return unit_vectors(self.latitude, self.longitude)


class Ground(NamedTuple):
    """A connected network that somebody measured or drew."""

    names: list[str]
    latitude: Floats  # NaN where not known
    longitude: Floats
    is_junction: Flags  # links meet there, but it has no server and no clients
    links: Latency


def adopt_sites(ground: Ground, nodes: Longs, rng: np.random.Generator) -> Sites:
    """Sites at these nodes. A region is what lies nearest to one of a few centres, by round trip."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    links = ground.links
    graph = csr_array((links.rtt_ms, (links.source, links.target)), shape=(len(ground.names),) * 2)
    centres = rng.choice(nodes, math.ceil(math.sqrt(len(nodes))), replace=False)
    centre = dijkstra(graph, directed=False, indices=centres, min_only=True, return_predecessors=True)[2]
    region = np.unique(centre[nodes], return_inverse=True)[1]
    # A longitude only sets the hour at which a site peaks.
    latitude, longitude = np.nan_to_num(ground.latitude[nodes]), np.nan_to_num(ground.longitude[nodes])
    return Sites(latitude, longitude, region, _traffic(len(nodes), rng))


def place_sites(recipe: Recipe, rng: np.random.Generator) -> Sites:
    regions = math.ceil(math.sqrt(recipe.servers))
    centres = rng.uniform(_SOUTH_WEST, _NORTH_EAST, (regions, 2))
    if recipe.geography == "clustered":
        region = rng.integers(regions, size=recipe.servers)
        places = rng.normal(centres[region], _REGION_SPREAD_DEGREES).clip((-89, -179), (89, 179))
    else:
        places = rng.uniform(_SOUTH_WEST, _NORTH_EAST, (recipe.servers, 2))
        region = nearest(unit_vectors(*centres.T), unit_vectors(*places.T), 1)[:, 0]
    latitude, longitude = places.round(3).T
    return Sites(latitude, longitude, region, _traffic(recipe.servers, rng))


def _traffic(sites: int, rng: np.random.Generator) -> Floats:
    traffic = rng.lognormal(0, _TRAFFIC_SPREAD, sites)
    return traffic / traffic.mean()
