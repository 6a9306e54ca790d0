"""Sparse costs: for each client, the *sites* near enough to become its median."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from popray.common.arrays import Flags, Floats, Ints, Longs
from popray.common.compiled import inner, kernel
from popray.pmedian.geometry import distance

_GAPS = (3548, 1577, 701, 301, 132, 57, 23, 10, 4, 1)  # of a Shell sort


class Clients(NamedTuple):
    points: Floats  # [client, 3]
    weight: Floats
    radius: Floats  # straight; no farther site is offered
    fallback: Floats  # what it costs if no site that it is offered is a median; never less than the truth


class Lists(NamedTuple):
    start: Longs
    other: Ints
    cost: Floats  # weight × distance


class Offers(NamedTuple):
    by_client: Lists  # of sites, the cheapest first
    by_site: Lists  # of clients
    fallback: Floats

    @property
    def sites(self) -> int:
        return len(self.by_site.start) - 1


def offers_of(clients: Clients, sites: Floats, metric: int, most: float) -> Offers | None:
    """None if there would be more than `most`."""
    axis = int(np.ptp(sites, axis=0).argmax())
    order = np.argsort(sites[:, axis], kind="stable").astype(np.int32)
    in_line = np.ascontiguousarray(sites[order].T)
    margin = clients.radius * (1 + 1e-9)
    strip = np.searchsorted(in_line[axis], clients.points[:, axis] - margin, "left")
    strip_end = np.searchsorted(in_line[axis], clients.points[:, axis] + margin, "right")
    lists = Lists(np.zeros(len(margin) + 1, np.int64), np.empty(0, np.int32), np.empty(0))
    _scan(clients, in_line, order, strip, strip_end, metric, lists)
    if (total := lists.start[-1]) > most:
        return None
    lists = Lists(lists.start, np.empty(total, np.int32), np.empty(total))
    _scan(clients, in_line, order, strip, strip_end, metric, lists)
    return _both_ways(lists, len(sites), clients.fallback)


def narrowed(offers: Offers, kept: Flags) -> Offers:
    """To some of the sites, which are numbered anew."""
    start, site, cost = offers.by_client
    entries, number = np.flatnonzero(kept[site]), np.cumsum(kept, dtype=np.int32) - 1
    lists = Lists(np.searchsorted(entries, start), number[site[entries]], cost[entries])
    return _both_ways(lists, int(kept.sum()), offers.fallback)


def _both_ways(lists: Lists, sites: int, fallback: Floats) -> Offers:
    turned = csr_array((lists.cost, lists.other, lists.start), shape=(len(fallback), sites)).tocsc()
    return Offers(
        lists, Lists(turned.indptr.astype(np.int64), turned.indices.astype(np.int32), turned.data), fallback
    )


@kernel
def _scan(
    clients: Clients, sites: Floats, numbers: Ints, strip: Longs, strip_end: Longs, metric: int, lists: Lists
) -> None:
    """Counts the offers if the lists have no room, and otherwise fills them."""
    filling, total = len(lists.other) > 0, 0
    for client in range(len(strip)):
        x, y, z = clients.points[client, 0], clients.points[client, 1], clients.points[client, 2]
        limit, first = clients.radius[client] ** 2 * (1 + 1e-12), total
        for place in range(strip[client], strip_end[client]):
            square = (sites[0, place] - x) ** 2 + (sites[1, place] - y) ** 2 + (sites[2, place] - z) ** 2
            if square <= limit:
                if filling:
                    lists.other[total] = numbers[place]
                    lists.cost[total] = clients.weight[client] * distance(np.sqrt(square), metric)
                total += 1
        lists.start[client + 1] = total
        if filling:
            _sort(lists, first, total)


@inner
def _sort(lists: Lists, first: int, end: int) -> None:
    for gap in _GAPS:
        for index in range(first + gap, end):
            cost, other, place = lists.cost[index], lists.other[index], index
            while place - gap >= first and lists.cost[place - gap] > cost:
                lists.cost[place], lists.other[place] = lists.cost[place - gap], lists.other[place - gap]
                place -= gap
            lists.cost[place], lists.other[place] = cost, other
