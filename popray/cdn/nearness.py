"""Which stores are nearest to a store, by mean round trip over the horizon."""

import numpy as np

from popray.arrays import Floats, Ints
from popray.cdn.network import Network, row_of
from popray.compiled import kernel


def nearest_stores(network: Network, server: int, count: int) -> Ints:
    """`server` itself, and then the nearest others, `count` in all if there are so many."""
    near = network.near[:, server]
    weight = np.bincount(network.layer_of) / len(network.layer_of)
    # Where a list lacks a store, the list's last round trip is a lower bound on that store's.
    radius = near["rtt"][:, -1:]
    stores, place = np.unique(near["server"], return_inverse=True)
    mean = weight @ radius + np.bincount(place.ravel(), (weight[:, None] * (near["rtt"] - radius)).ravel())
    best = np.argsort(mean, kind="stable")[:count]
    if len(best) < min(count, network.stores) or (np.bincount(place.ravel())[best] < len(near)).any():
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
    for layer in range(len(weight)):
        row = network.rows[row_of(network, server, layer)]
        for store in range(len(mean)):
            if network.store[store]:
                mean[store] += weight[layer] * row[store]
