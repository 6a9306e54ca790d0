"""Exact round trips, in memory that grows in proportion to the number of servers.

A *store* is a server with a disk. Each site keeps a sorted list of its nearest stores, which answers
nearly every question. The rest need the site's whole row, of which a bounded number are kept.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from popray.arrays import Flags, Floats, Ints, Longs, Records, group_starts
from popray.cdn.instance import Instance
from popray.cdn.paths import NEIGHBOUR, Graph, build_graph, explore, list_nearest
from popray.compiled import inner

_EARTH_RADIUS_KM = 6371.0
_NEAR = 64  # stores in a site's list
_ALL_NEAR = 256  # up to so many stores, the lists are complete
_ROW_CACHE_BYTES = 96 << 20


class Network(NamedTuple):
    layer_of: Ints  # [period]
    store: Flags  # [server]
    stores: int
    serving: Flags  # [server]
    near: Records  # [layer, site, rank] NEIGHBOUR
    farthest: Floats  # [layer, site] ms to the farthest serving server; NaN until it is asked for
    points: Floats  # [server, 3] on the unit sphere; empty if there is a latency table
    ms_per_radian: float
    graph: Graph
    rows: Floats  # [place, store] ms
    row_keys: Longs  # [place] layer × servers + site
    found: Records  # [server] NEIGHBOUR, scratch


def build_network(instance: Instance) -> Network:
    servers = len(instance.servers)
    store = instance.servers.disk_mb > 0
    stores = int(np.count_nonzero(store))
    graph, layer_of = build_graph(instance)
    layers = int(layer_of.max()) + 1
    few = stores <= _ALL_NEAR and layers * servers * stores <= 1 << 20
    near = np.empty((layers, servers, stores if few else min(stores, _NEAR)), NEIGHBOUR)
    found = np.empty(servers, NEIGHBOUR)
    points = np.empty((0, 3))
    ms_per_radian = float(instance.ms_per_km) * _EARTH_RADIUS_KM
    if instance.latency is None:
        points = _on_sphere(np.radians(instance.servers.latitude), np.radians(instance.servers.longitude))
        chord, rank = KDTree(points[store]).query(points, range(1, near.shape[2] + 1))
        near["server"] = np.flatnonzero(store)[rank]
        near["rtt"] = 2 * ms_per_radian * np.arcsin(np.minimum(1.0, chord / 2))
    else:
        list_nearest(graph, store, stores, near, found)
    places = max(1, min(layers * servers, _ROW_CACHE_BYTES // (8 * servers)))
    return Network(
        layer_of=layer_of,
        store=store,
        stores=stores,
        serving=instance.servers.serving.copy(),
        near=near,
        farthest=np.full((layers, servers), np.nan),
        points=points,
        ms_per_radian=ms_per_radian,
        graph=graph,
        rows=np.empty((places, servers)),
        row_keys=np.full(places, -1, np.int64),
        found=found,
    )


def _on_sphere(latitude: Floats, longitude: Floats) -> Floats:
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def audiences(network: Network) -> tuple[Longs, Ints]:
    """For each server, the sites that have it in a list: where each server's run starts, and the runs."""
    servers = len(network.store)
    listed = np.sort(np.hstack(list(network.near["server"])), axis=1)  # [site, rank in any layer]
    site, rank = np.nonzero(np.diff(listed, axis=1, prepend=np.int32(-1)))
    server = listed[site, rank]
    return group_starts(server, servers), site[np.argsort(server, kind="stable")].astype(np.int32)


@inner
def _great_circle(network: Network, site: int, server: int) -> float:
    a, b = network.points[site], network.points[server]
    chord = math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)
    return 2 * network.ms_per_radian * math.asin(min(1.0, chord / 2))


@inner
def row_of(network: Network, site: int, layer: int) -> int:
    """The place in `network.rows` of the round trips from a site to every store, until the next call."""
    key = layer * len(network.store) + site
    place = key % len(network.row_keys)
    if network.row_keys[place] != key:
        network.row_keys[place] = key
        if len(network.points) > 0:
            for server in range(len(network.store)):
                network.rows[place, server] = _great_circle(network, site, server)
        else:
            stores = network.stores
            count = explore(network.graph, site, layer, network.store, stores, stores, network.found)
            for neighbour in network.found[:count]:
                network.rows[place, neighbour.server] = neighbour.rtt
    return place


@inner
def round_trip(network: Network, site: int, store: int, period: int) -> float:
    layer = network.layer_of[period]
    for neighbour in network.near[layer, site]:
        if neighbour.server == store:
            return neighbour.rtt
    if len(network.points) > 0:
        return _great_circle(network, site, store)
    return network.rows[row_of(network, site, layer), store]


@inner
def find_farthest(network: Network, site: int, layer: int) -> None:
    """Fill in `network.farthest[layer, site]`."""
    longest = 0.0
    if network.near.shape[2] == network.stores:
        for neighbour in network.near[layer, site]:
            if network.serving[neighbour.server]:
                longest = neighbour.rtt
    else:
        row = network.rows[row_of(network, site, layer)]
        for server in range(len(row)):
            if network.serving[server]:
                longest = max(longest, row[server])
    network.farthest[layer, site] = longest


@inner
def to_nearest(network: Network, site: int, period: int, holds: Flags, ignored: Flags) -> float:
    """The round trip to the nearest store that `holds` and is not `ignored`; infinite if there is none."""
    layer = network.layer_of[period]
    for neighbour in network.near[layer, site]:
        if holds[neighbour.server] and not ignored[neighbour.server]:
            return neighbour.rtt
    shortest = np.inf
    if network.near.shape[2] < network.stores:
        row = network.rows[row_of(network, site, layer)]
        for server in range(len(row)):
            if holds[server] and not ignored[server]:
                shortest = min(shortest, row[server])
    return shortest
