"""Exact round trips, in memory proportional to the number of servers.

A *store* is a server with a disk. Each site keeps a sorted list of its nearest stores, which answers nearly
every query. Other round trips come from the coordinates, from a shortest-path search around the site, or from
a cache of *columns*: the round trips from every site to one store. Columns suit a content with few holders,
which many sites fetch from far away.

The three ways differ in rounding, so the way is chosen from the query alone, never from what is cached.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from popray.cdn.model.instance import Instance
from popray.cdn.model.latency_graph import (
    NEIGHBOUR,
    LatencyGraph,
    build_graph,
    list_nearest,
    shortest_trips,
    with_own_scratch,
)
from popray.common.arrays import Flags, Floats, Ints, Longs, Records, group_starts
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, view
from popray.common.geography import EARTH_RADIUS_KM, arc_length, unit_vectors
from popray.common.team import team_of

_arc_length = inner(arc_length)

_LIST_LENGTH = 64  # stores in a site's list of nearest ones
_COMPLETE_LISTS = 3_000_000  # every list has every store, if that makes no more entries than this
_SMALL_NETWORK = 1024  # up to so many servers, a column is as cheap as a search
_FEW_HOLDERS = 16
_WIDENING = 4
_SAMPLED_SITES = 16  # whose farthest servers are tried as the farthest of every other site
_COLUMN_BYTES = 96 << 20


@by_reference
class Network(NamedTuple):
    layer_of: Ints  # [period] periods with the same round trips share a layer
    store: Flags  # [server]
    stores: int
    serving: Flags  # [server]
    near: Records  # [layer, site, rank] NEIGHBOUR
    farthest: Floats  # [layer, site] ms to the farthest serving server; NaN until a search has found it
    farthest_bound: Floats  # [layer, site] a lower bound on `farthest`, usually close
    points: Floats  # [server, 3] on the unit sphere; empty if there is a latency table
    ms_per_radian: float
    graph: LatencyGraph
    searches: bool  # whether it pays to search from a site before turning to a column
    columns: Floats  # [place, site] ms
    column_keys: Longs  # [place] layer × servers + store
    found: Records  # [2, server] NEIGHBOUR, scratch


def build_network(instance: Instance, threads: int = 1) -> Network:
    servers = len(instance.servers)
    store = instance.servers.disk_mb > 0
    stores = int(np.count_nonzero(store))
    graph, layer_of = build_graph(instance)
    layers = int(layer_of.max()) + 1
    few = layers * servers * stores <= _COMPLETE_LISTS
    on_globe = instance.latency is None
    places = 1 if on_globe else max(1, min(layers * servers, _COLUMN_BYTES // (8 * servers)))
    network = Network(
        layer_of=layer_of,
        store=store,
        stores=stores,
        serving=instance.servers.serving.copy(),
        near=np.empty((layers, servers, stores if few else min(stores, _LIST_LENGTH)), NEIGHBOUR),
        farthest=np.full((layers, servers), np.nan),
        farthest_bound=np.zeros((layers, servers)),
        points=unit_vectors(instance.servers.latitude, instance.servers.longitude)
        if on_globe
        else np.empty((0, 3)),
        ms_per_radian=float(instance.ms_per_km) * EARTH_RADIUS_KM,
        graph=graph,
        searches=not on_globe and servers > _SMALL_NETWORK,
        columns=np.empty((places, servers)),
        column_keys=np.full(places, -1, np.int64),
        found=np.empty((2, servers), NEIGHBOUR),
    )
    near, points = network.near, network.points
    if on_globe:
        from scipy.spatial import KDTree  # slow to load, and a latency table needs none

        chord, rank = KDTree(points[store]).query(points, range(1, near.shape[2] + 1))
        near["server"], near["rtt"] = np.flatnonzero(store)[rank], arc_length(chord, network.ms_per_radian)
    else:
        listers = [
            (with_own_scratch(graph), store, stores, near, network.found[0].copy()) for _ in range(threads)
        ]
        with team_of(threads) as team:
            team.run([partial(list_nearest, *own, part, threads) for part, own in enumerate(listers)])
    if near.shape[2] == stores:
        to_serving = near["rtt"] * network.serving[near["server"]]
        network.farthest[:] = network.farthest_bound[:] = to_serving.max(axis=2)
    elif on_globe:
        serving = points[network.serving]
        chord = np.linalg.norm(points - serving[KDTree(serving).query(-points)[1]], axis=1)
        network.farthest[:] = network.farthest_bound[:] = arc_length(chord, network.ms_per_radian)
    else:
        bound_farthest(network, np.unique(np.linspace(0, servers - 1, _SAMPLED_SITES).astype(np.int32)))
    return network


def without_scratch(network: Network) -> Network:
    """For workers, which each call `with_scratch`."""
    return network._replace(columns=network.columns[:0].copy(), farthest=network.farthest.copy())


def with_scratch(network: Network) -> Network:
    """A copy that shares the data, and has its own scratch arrays and caches."""
    return network._replace(
        graph=with_own_scratch(network.graph),
        farthest=network.farthest.copy(),
        columns=np.empty((len(network.column_keys), len(network.store))),
        column_keys=np.full_like(network.column_keys, -1),
        found=np.empty_like(network.found),
    )


def sites_near_each_server(network: Network) -> tuple[Longs, Ints]:
    """For each server, the sites that have it among their nearest, as offsets and concatenated sites."""
    servers = len(network.store)
    in_any_layer = np.hstack(list(network.near["server"][:, :, :_LIST_LENGTH]))  # [site, rank]
    listed = np.sort(in_any_layer, axis=1)
    site, rank = np.nonzero(np.diff(listed, axis=1, prepend=np.int32(-1)))
    server = listed[site, rank]
    return group_starts(server, servers), site[np.argsort(server, kind="stable")].astype(np.int32)


@kernel
def bound_farthest(network: Network, sites: Ints) -> None:
    """Raise `farthest_bound` using the farthest servers of these sites. Most sites share a few of them."""
    for layer in range(len(network.near)):
        for site in sites:
            farthest = _find_farthest(network, site, layer)
            for other in range(len(network.store)):
                rtt = direct_trip(network, other, farthest, layer)
                network.farthest_bound[layer, other] = max(network.farthest_bound[layer, other], rtt)


@inner
def farthest_from(network: Network, site: int, layer: int) -> float:
    if math.isnan(network.farthest[layer, site]):
        _find_farthest(network, site, layer)
    return network.farthest[layer, site]


@inner
def _find_farthest(network: Network, site: int, layer: int) -> int:
    found, stores, farthest, longest = network.found[1], network.stores, site, -1.0
    count = shortest_trips(network.graph, site, layer, False, network.store, stores, stores, found)
    for neighbour in found[:count]:
        if network.serving[neighbour.server] and neighbour.rtt > longest:
            farthest, longest = neighbour.server, neighbour.rtt
    network.farthest[layer, site] = longest
    return farthest


@inner
def direct_trip(network: Network, site: int, store: int, layer: int) -> float:
    """A round trip from the coordinates, or from the store's column."""
    if len(network.points) > 0:
        a, b = network.points[site], network.points[store]
        chord = math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)
        return _arc_length(chord, network.ms_per_radian)
    servers, found = len(network.store), network.found[1]
    key = layer * servers + store
    place = key % len(network.column_keys)
    if network.column_keys[place] != key:
        network.column_keys[place] = key
        count = shortest_trips(network.graph, store, layer, True, network.store, servers, servers, found)
        for neighbour in found[:count]:
            network.columns[place, neighbour.server] = neighbour.rtt
    return network.columns[place, site]


@inner
def unlisted_trip(network: Network, site: int, store: int, layer: int) -> float:
    """The round trip to a store that is not in the site's list."""
    if network.searches:
        found, enough = network.found[1], _WIDENING * network.near.shape[2]
        count = shortest_trips(
            network.graph, site, layer, False, network.store, network.stores, enough, found
        )
        for neighbour in found[:count]:
            if neighbour.server == store:
                return neighbour.rtt
    return direct_trip(network, site, store, layer)


@inner
def find_more_holders(
    network: Network, site: int, layer: int, holds: Flags, wanted: int
) -> tuple[int, float]:
    """List stores in `network.found[0]`, unsorted, with `wanted` holders beyond the site's list, or all.

    Returns their number, and a lower bound on the round trip to any holder that was left out.
    """
    found, holders = network.found[0], 0
    if network.searches:
        for server in range(len(holds)):
            holders += holds[server]
    enough, edge = network.near.shape[2], network.near[layer, site, -1].rtt
    while holders > _FEW_HOLDERS:
        enough *= _WIDENING
        count = shortest_trips(
            network.graph, site, layer, False, network.store, network.stores, enough, found
        )
        if count == network.stores:
            return count, np.inf
        radius, seen = found[count - 1].rtt, 0
        for neighbour in found[:count]:
            seen += holds[neighbour.server] and edge < neighbour.rtt <= radius
        if seen >= wanted:
            return count, radius
    count = 0
    for server in range(len(holds)):
        if holds[server]:
            found[count].server, found[count].rtt = server, direct_trip(network, site, server, layer)
            count += 1
    return count, np.inf


@inner
def nearest_holder(
    network: Network, site: int, period: int, holds: Flags, ignored: Flags
) -> tuple[int, float]:
    """The nearest store that `holds` and is not `ignored`, and the round trip to it; or −1 and infinity."""
    layer = network.layer_of[period]
    for neighbour in network.near[layer, site]:
        if holds[neighbour.server] and not ignored[neighbour.server]:
            return neighbour.server, neighbour.rtt
    nearest, shortest, wanted = -1, np.inf, 1
    radius = 0.0 if network.near.shape[2] < network.stores else np.inf
    while radius < shortest:
        count, radius = find_more_holders(network, site, layer, holds, wanted)
        for neighbour in network.found[0, :count]:
            if holds[neighbour.server] and not ignored[neighbour.server] and neighbour.rtt < shortest:
                nearest, shortest = neighbour.server, neighbour.rtt
        wanted *= _WIDENING
    return nearest, shortest


@view
def round_trip(network: Network, site: int, store: int, period: int) -> float:
    layer, rtt = network.layer_of[period], -1.0
    for neighbour in network.near[layer, site]:
        if neighbour.server == store:
            rtt = neighbour.rtt
            break
    return rtt if rtt >= 0 else unlisted_trip(network, site, store, layer)
