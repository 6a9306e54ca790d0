"""The best of two solutions, region by region."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from popray.common.arrays import Flags, Floats, Longs
from popray.pmedian.swaps import Board


def cross(one: Board, other: Board, least: float) -> Longs | None:
    """Medians that gain more than `least` on `one`, if taking some regions from `other` gives any.

    The medians that only one solution has fall into regions: two are in the same if a client has them both.
    Each region can be taken or left by itself, so long as the number of medians stays.
    """
    differs = one.chosen != other.chosen
    joining = differs[one.first] & differs[other.first]
    links = np.ones(joining.sum(), np.bool_), (one.first[joining], other.first[joining])
    regions, region = connected_components(coo_array(links, shape=(len(differs),) * 2), directed=False)
    of_client = region[np.where(differs[one.first], one.first, other.first)]
    rise = np.bincount(of_client, other.first_cost - one.first_cost, regions).astype(np.float64)
    more = np.bincount(region, other.chosen.astype(np.int8) - one.chosen, regions).astype(np.int64)
    taken = ((more == 0) & (rise < 0)) | _balanced(rise, more)
    if rise[taken].sum() >= -least:
        return None
    return np.flatnonzero(np.where(taken[region], other.chosen, one.chosen))


def _balanced(rise: Floats, more: Longs) -> Flags:
    """The best regions that add medians, with the best that drop as many."""
    sides = [np.flatnonzero(sign * more > 0) for sign in (1, -1)]
    sides = [side[np.argsort(rise[side] / np.abs(more[side]), kind="stable")] for side in sides]
    counts, rises = ([np.append(0, np.cumsum(v[side])) for side in sides] for v in (np.abs(more), rise))
    _, adding, dropping = np.intersect1d(counts[0], counts[1], return_indices=True)
    best = (rises[0][adding] + rises[1][dropping]).argmin()
    taken = np.zeros(len(rise), np.bool_)
    taken[sides[0][: adding[best]]] = taken[sides[1][: dropping[best]]] = True
    return taken
