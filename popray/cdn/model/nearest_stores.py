"""Which stores are nearest to a store, by mean round trip over the horizon."""

import numpy as np

from popray.cdn.model.latency_graph import shortest_trips
from popray.cdn.model.network import Network, direct_trip
from popray.common.arrays import Floats, Ints, Records
from popray.common.compiled import kernel, record
from popray.common.heap import new_heap, pop, push

# In how many periods a list has a store, and by how much it is nearer than their ends, in all.
_LISTING = record(periods="i8", rtt="f8")
_TIE_MS = 1e-10  # of equally near stores, those that follow it come first, so that neighbourhoods differ


def nearest_stores(network: Network, server: int, count: int) -> Ints:
    """`server` itself, and then the nearest others, `count` in all if there are so many."""
    servers, best = len(network.store), np.empty(min(count, network.stores), np.int32)
    found, in_doubt = _rank_listed(network, server, np.zeros(servers, _LISTING), new_heap(servers), best)
    if found < len(best) or (in_doubt and not network.searches):  # a large network uses the lower bounds
        stores = np.flatnonzero(network.store).astype(np.int32)
        mean = np.where(stores == server, -np.inf, mean_round_trips(network, server)[stores])
        mean += _TIE_MS * ((stores - server) % servers)
        return stores[np.argsort(mean, kind="stable")[:count]]
    return best


@kernel
def _rank_listed(
    network: Network, server: int, listings: Records, heap: Records, best: Ints
) -> tuple[int, bool]:
    """Fill `best` from the server's lists. Returns how many there are, and whether a list lacks one of them.

    For a store that a layer's list lacks, the last round trip in that list is a lower bound.
    """
    met, size = network.found[0], 0
    for layer in range(len(network.near)):
        near, periods = network.near[layer, server], 0
        for its_layer in network.layer_of:
            periods += its_layer == layer
        for neighbour in near:
            listing = listings[neighbour.server]
            if listing.periods == 0 and neighbour.server != server:
                met[size].server = neighbour.server
                size += 1
            listing.periods += periods
            listing.rtt += periods * (neighbour.rtt - near[-1].rtt)
    for place in range(size):
        other = met[place].server
        push(heap, place, listings[other].rtt + _TIE_MS * ((other - server) % len(listings)), other)
    best[0], found, in_doubt = server, min(len(best), 1 + size), False
    for place in range(1, found):
        _, best[place], size = pop(heap, size)
        in_doubt |= listings[best[place]].periods < len(network.layer_of)
    return found, in_doubt


def mean_round_trips(network: Network, server: int) -> Floats:
    mean = np.zeros(len(network.store))
    _mean_row(network, server, np.bincount(network.layer_of) / len(network.layer_of), mean)
    return mean


@kernel
def _mean_row(network: Network, server: int, weight: Floats, mean: Floats) -> None:
    found, stores = network.found[0], network.stores
    for layer in range(len(weight)):
        if len(network.points) > 0:
            for store in range(len(mean)):
                mean[store] += weight[layer] * direct_trip(network, server, store, layer)
        else:
            count = shortest_trips(network.graph, server, layer, False, network.store, stores, stores, found)
            for neighbour in found[:count]:
                mean[neighbour.server] += weight[layer] * neighbour.rtt
