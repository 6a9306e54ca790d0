"""Partition crossover: combines two solutions by taking the cheaper one in each independent region."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from popray.common.arrays import Flags, Floats, Longs
from popray.pmedian.swap_search import SwapState


def crossover(one: SwapState, other: SwapState, min_gain: float) -> Longs | None:
    """The medians of `one` with some regions taken from `other`, or None unless that gains over `min_gain`.

    The medians that only one solution has form regions: two are in the same region if they serve the same
    client, one in each solution. Regions can be exchanged independently, as long as the number of medians
    stays the same.
    """
    differs = one.chosen != other.chosen
    linking = differs[one.first] & differs[other.first]
    links = np.ones(linking.sum(), np.bool_), (one.first[linking], other.first[linking])
    regions, region = connected_components(coo_array(links, shape=(len(differs),) * 2), directed=False)
    client_region = region[np.where(differs[one.first], one.first, other.first)]
    cost_change = np.bincount(client_region, other.first_cost - one.first_cost, regions).astype(np.float64)
    count_change = np.bincount(region, other.chosen.astype(np.int8) - one.chosen, regions).astype(np.int64)
    taken = ((count_change == 0) & (cost_change < 0)) | _balanced_regions(cost_change, count_change)
    if cost_change[taken].sum() >= -min_gain:
        return None
    return np.flatnonzero(np.where(taken[region], other.chosen, one.chosen))


def _balanced_regions(cost_change: Floats, count_change: Longs) -> Flags:
    """The best regions that add medians, together with the best that remove the same number."""
    sides = [np.flatnonzero(sign * count_change > 0) for sign in (1, -1)]
    sides = [
        side[np.argsort(cost_change[side] / np.abs(count_change[side]), kind="stable")] for side in sides
    ]
    counts, cost_changes = (
        [np.append(0, np.cumsum(v[side])) for side in sides] for v in (np.abs(count_change), cost_change)
    )
    _, adding, dropping = np.intersect1d(counts[0], counts[1], return_indices=True)
    best = (cost_changes[0][adding] + cost_changes[1][dropping]).argmin()
    taken = np.zeros(len(cost_change), np.bool_)
    taken[sides[0][: adding[best]]] = taken[sides[1][: dropping[best]]] = True
    return taken
