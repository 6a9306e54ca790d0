"""Generated sites: their coordinates, regions and shares of the traffic."""

import math
from typing import NamedTuple

import numpy as np

from popray.cdn.model.instance import Latency
from popray.common.arrays import Flags, Floats, Longs
from popray.common.geography import nearest, unit_vectors
from popray.generator.settings import GeneratorSettings

_SOUTH_WEST, _NORTH_EAST = (-35.0, -120.0), (55.0, 130.0)  # roughly where people live
_REGION_SPREAD_DEGREES = 6.0
_TRAFFIC_SIGMA = 0.4  # sigma of the log-normal distribution of a site's traffic


class Sites(NamedTuple):
    latitude: Floats
    longitude: Floats
    region: Longs  # sites in one region share their content popularity
    traffic: Floats  # relative, with a mean of 1

    @property
    def points(self) -> Floats:
        return unit_vectors(self.latitude, self.longitude)


class GivenNetwork(NamedTuple):
    """An existing connected network, such as an imported one, on which to generate demand."""

    names: list[str]
    latitude: Floats  # NaN where not known
    longitude: Floats
    is_junction: Flags  # the node only joins links: it has no server and no clients
    links: Latency


def sites_at_nodes(network: GivenNetwork, nodes: Longs, rng: np.random.Generator) -> Sites:
    """Put a site at each of `nodes`. Each joins the region of the nearest random centre, by round trip."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    links = network.links
    graph = csr_array((links.rtt_ms, (links.source, links.target)), shape=(len(network.names),) * 2)
    centres = rng.choice(nodes, math.ceil(math.sqrt(len(nodes))), replace=False)
    centre = dijkstra(graph, directed=False, indices=centres, min_only=True, return_predecessors=True)[2]
    region = np.unique(centre[nodes], return_inverse=True)[1]
    # Unknown coordinates can be 0: here they only set the hour at which a site peaks.
    latitude, longitude = np.nan_to_num(network.latitude[nodes]), np.nan_to_num(network.longitude[nodes])
    return Sites(latitude, longitude, region, _traffic(len(nodes), rng))


def place_sites(settings: GeneratorSettings, rng: np.random.Generator) -> Sites:
    regions = math.ceil(math.sqrt(settings.servers))
    centres = rng.uniform(_SOUTH_WEST, _NORTH_EAST, (regions, 2))
    if settings.geography == "clustered":
        region = rng.integers(regions, size=settings.servers)
        coordinates = rng.normal(centres[region], _REGION_SPREAD_DEGREES).clip((-89, -179), (89, 179))
    else:
        coordinates = rng.uniform(_SOUTH_WEST, _NORTH_EAST, (settings.servers, 2))
        region = nearest(unit_vectors(*centres.T), unit_vectors(*coordinates.T), 1)[:, 0]
    latitude, longitude = coordinates.round(3).T
    return Sites(latitude, longitude, region, _traffic(settings.servers, rng))


def _traffic(sites: int, rng: np.random.Generator) -> Floats:
    traffic = rng.lognormal(0, _TRAFFIC_SIGMA, sites)
    return traffic / traffic.mean()
