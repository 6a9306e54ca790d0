"""The sparse cost matrix: each client has an *arc* to each candidate *site* near enough to be its median."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from popray.common.arrays import Flags, Floats, Ints, Longs
from popray.common.compiled import inner, kernel
from popray.pmedian.geometry import distance

NEAREST_MEDIANS = 4  # a client has arcs to the sites no farther than its 4th nearest median
ARCS_PER_CALL = 2e7  # arcs that a kernel scans before it returns to Python, which checks the time limit
_SHELL_SORT_GAPS = (3548, 1577, 701, 301, 132, 57, 23, 10, 4, 1)


class Clients(NamedTuple):
    points: Floats  # [client, 3]
    weight: Floats
    radius: Floats  # Euclidean; the client has no arc to a site beyond this
    fallback: Floats  # the client's cost if none of its arcs leads to a median; never an underestimate


class SparseRows(NamedTuple):
    """A matrix in compressed sparse row form."""

    start: Longs  # [row + 1]
    other: Ints
    cost: Floats  # weight × distance


class SparseCosts(NamedTuple):
    by_client: SparseRows  # each client's sites, the cheapest first
    by_site: SparseRows  # each site's clients
    fallback: Floats

    @property
    def sites(self) -> int:
        return len(self.by_site.start) - 1


def sparse_costs(clients: Clients, sites: Floats, metric: int, max_arcs: float) -> SparseCosts | None:
    """None if there would be more than `max_arcs` arcs."""
    axis = int(np.ptp(sites, axis=0).argmax())
    order = np.argsort(sites[:, axis], kind="stable").astype(np.int32)
    sorted_sites = np.ascontiguousarray(sites[order].T)
    margin = clients.radius * (1 + 1e-9)
    strip = np.searchsorted(sorted_sites[axis], clients.points[:, axis] - margin, "left")
    strip_end = np.searchsorted(sorted_sites[axis], clients.points[:, axis] + margin, "right")
    rows = SparseRows(np.zeros(len(margin) + 1, np.int64), np.empty(0, np.int32), np.empty(0))
    _find_arcs(clients, sorted_sites, order, strip, strip_end, metric, rows)
    if (total := rows.start[-1]) > max_arcs:
        return None
    rows = SparseRows(rows.start, np.empty(total, np.int32), np.empty(total))
    _find_arcs(clients, sorted_sites, order, strip, strip_end, metric, rows)
    return with_transpose(rows, len(sites), clients.fallback)


def restrict_sites(arcs: SparseCosts, kept: Flags) -> SparseCosts:
    """Keep only the sites flagged in `kept`, and renumber them."""
    start, site, cost = arcs.by_client
    entries, number = np.flatnonzero(kept[site]), np.cumsum(kept, dtype=np.int32) - 1
    rows = SparseRows(np.searchsorted(entries, start), number[site[entries]], cost[entries])
    return with_transpose(rows, int(kept.sum()), arcs.fallback)


def with_transpose(rows: SparseRows, sites: int, fallback: Floats) -> SparseCosts:
    transposed = csr_array((rows.cost, rows.other, rows.start), shape=(len(fallback), sites)).tocsc()
    start, client = transposed.indptr.astype(np.int64), transposed.indices.astype(np.int32)
    return SparseCosts(rows, SparseRows(start, client, transposed.data), fallback)


@kernel
def _find_arcs(
    clients: Clients,
    sites: Floats,
    numbers: Ints,
    strip: Longs,
    strip_end: Longs,
    metric: int,
    rows: SparseRows,
) -> None:
    """Count each client's arcs if `rows` has empty arrays, and otherwise fill them in.

    `sites` is sorted along one axis, and only the sites from `strip` to `strip_end` can be within a client's
    radius.
    """
    filling, total = len(rows.other) > 0, 0
    for client in range(len(strip)):
        x, y, z = clients.points[client, 0], clients.points[client, 1], clients.points[client, 2]
        limit, first = clients.radius[client] ** 2 * (1 + 1e-12), total
        for place in range(strip[client], strip_end[client]):
            square = (sites[0, place] - x) ** 2 + (sites[1, place] - y) ** 2 + (sites[2, place] - z) ** 2
            if square <= limit:
                if filling:
                    rows.other[total] = numbers[place]
                    rows.cost[total] = clients.weight[client] * distance(np.sqrt(square), metric)
                total += 1
        rows.start[client + 1] = total
        if filling:
            _sort_by_cost(rows, first, total)


@inner
def _sort_by_cost(rows: SparseRows, first: int, end: int) -> None:
    for gap in _SHELL_SORT_GAPS:
        for index in range(first + gap, end):
            cost, other, place = rows.cost[index], rows.other[index], index
            while place - gap >= first and rows.cost[place - gap] > cost:
                rows.cost[place], rows.other[place] = rows.cost[place - gap], rows.other[place - gap]
                place -= gap
            rows.cost[place], rows.other[place] = cost, other
