"""Generated links between servers, and the round trip of each link in each period."""

from typing import Any

import networkx as nx
import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import EVERY_PERIOD, MS_PER_KM
from popray.common.arrays import Floats, Longs
from popray.common.geography import great_circle_km, nearest
from popray.generator.geography import Sites
from popray.generator.settings import GeneratorSettings

_NEIGHBOURS = 4
_MS_PER_LINK = 0.2  # router delay, independent of distance
_CONGESTED_SHARE = 1 / 30  # the share of links that are congested in any one period
_CONGESTION = (1.3, 3.0)  # the factor on a congested link's round trip


def latency_table(
    settings: GeneratorSettings, sites: Sites, names: pa.Array, rng: np.random.Generator
) -> dict[str, Any]:
    graph = _TOPOLOGIES[settings.topology](sites, int(rng.integers(2**32)))
    links = np.array(sorted(sorted(link) for link in graph.edges), np.int64).reshape(-1, 2)
    rtt = _lengths_km(sites.points, links) * MS_PER_KM + _MS_PER_LINK
    link, period = np.arange(len(links)), np.full(len(links), EVERY_PERIOD)
    if settings.latency == "varying":
        cells = len(links) * settings.periods
        congested = np.sort(rng.choice(cells, round(cells * _CONGESTED_SHARE), replace=False))
        congested_link, congested_period = np.divmod(congested, settings.periods)
        link, period = np.append(link, congested_link), np.append(period, congested_period)
        rtt = np.append(rtt, rtt[congested_link] * rng.uniform(*_CONGESTION, len(congested_link)))
    return {
        "source": names.take(links[link, 0]),
        "target": names.take(links[link, 1]),
        "rtt_ms": rtt.round(2),
        "period": pa.array(period, mask=period == EVERY_PERIOD),
    }


def _nearest(sites: Sites, seed: int) -> nx.Graph:
    """Each server linked to its neighbours, and a backbone between one hub in each region."""
    points = sites.points
    graph = nx.empty_graph(len(points))
    _link_neighbours(graph, points, np.arange(len(points)))
    _link_neighbours(graph, points, np.unique(sites.region, return_index=True)[1])
    # Each round joins every component to another, so their number at least halves.
    while not nx.is_connected(graph):
        _link_neighbours(
            graph, points, np.array([min(component) for component in nx.connected_components(graph)])
        )
    return graph


def _tree(sites: Sites, seed: int) -> nx.Graph:
    graph = _nearest(sites, seed)
    links = list(graph.edges)
    lengths = _lengths_km(sites.points, np.array(links, np.int64).reshape(-1, 2))
    nx.set_edge_attributes(graph, dict(zip(links, lengths, strict=True)), "weight")
    return nx.minimum_spanning_tree(graph)


def _scale_free(sites: Sites, seed: int) -> nx.Graph:
    """A Barabási–Albert graph whose oldest nodes, and so its hubs, are the busiest sites."""
    servers = len(sites.traffic)
    graph = nx.barabasi_albert_graph(servers, 3, seed) if servers > 3 else nx.complete_graph(servers)
    return nx.relabel_nodes(graph, dict(enumerate(np.argsort(-sites.traffic).tolist())))


def _small_world(sites: Sites, seed: int) -> nx.Graph:
    """Newman–Watts–Strogatz, on a ring that visits the regions from west to east."""
    servers = len(sites.traffic)
    graph = nx.newman_watts_strogatz_graph(servers, min(_NEIGHBOURS, servers), 0.2, seed)
    centre = np.bincount(sites.region, sites.longitude) / np.maximum(1, np.bincount(sites.region))
    ring = np.lexsort((sites.longitude, centre[sites.region]))
    return nx.relabel_nodes(graph, dict(enumerate(ring.tolist())))


def _link_neighbours(graph: nx.Graph, points: Floats, nodes: Longs) -> None:
    neighbours = nodes[nearest(points[nodes], points[nodes], _NEIGHBOURS + 1)]
    for node, others in zip(nodes.tolist(), neighbours.tolist(), strict=True):
        graph.add_edges_from((node, other) for other in others if other != node)


def _lengths_km(points: Floats, links: Longs) -> Floats:
    return great_circle_km(points[links[:, 0]], points[links[:, 1]])


_TOPOLOGIES = {"nearest": _nearest, "scale-free": _scale_free, "small-world": _small_world, "tree": _tree}
