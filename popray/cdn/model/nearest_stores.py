"""Which stores are nearest to a store, by mean round trip over the horizon."""

import numpy as np

from popray.cdn.model.latency_graph import shortest_trips
from popray.cdn.model.network import Network, direct_trip
from popray.common.arrays import Floats, Ints
from popray.common.compiled import kernel


def nearest_stores(network: Network, server: int, count: int) -> Ints:
    """`server` itself, and then the nearest others, `count` in all if there are so many."""
    near = network.near[:, server]
    weight = np.bincount(network.layer_of) / len(network.layer_of)
    # For a store that a layer's list lacks, the last round trip in that list is a lower bound.
    radius = near["rtt"][:, -1:]
    stores, place = np.unique(near["server"], return_inverse=True)
    mean = weight @ radius + np.bincount(place.ravel(), (weight[:, None] * (near["rtt"] - radius)).ravel())
    best = np.argsort(mean, kind="stable")[:count]
    in_doubt = not network.searches and (np.bincount(place.ravel())[best] < len(near)).any()
    if len(best) < min(count, network.stores) or in_doubt:  # a large network uses the lower bounds
        stores = np.flatnonzero(network.store)
        best = np.argsort(mean_round_trips(network, server)[stores], kind="stable")[:count]
    found = stores[best]
    return np.append(server, found[found != server])[:count].astype(np.int32)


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
