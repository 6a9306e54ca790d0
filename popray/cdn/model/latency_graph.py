"""Round trips over a latency table: listed values, and shortest paths for the pairs with no row."""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.instance import EVERY_PERIOD, Instance
from popray.common.arrays import Flags, Ints, Longs, Records, group_starts
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record
from popray.common.heap import new_heap, pop, push

NEIGHBOUR = record(server="i4", rtt="f8")
_VISIT = record(distance="f8", search="i8", listed="i8", replaced="i8")


@by_reference
class LatencyGraph(NamedTuple):
    """The listed round trips, with the reverse of each row where that direction has none.

    Periods with the same rows share a *layer*. Block 0 holds the rows for every period, and block
    1 + layer the rows that replace them in that layer. A second set of blocks has them all backwards.
    """

    start: Longs  # [block × servers + source] into links
    links: Records  # NEIGHBOUR
    visits: Records  # [server] scratch; the stamps in each record say which search wrote it
    stamp: Longs  # [1] the last stamp used
    heap: Records


def build_graph(instance: Instance) -> tuple[LatencyGraph, Ints]:
    """Returns the graph, and the layer of each period."""
    servers, table = len(instance.servers), instance.latency
    layer_of = np.zeros(instance.periods, np.int32)
    keys, rtt = np.empty(0, np.int64), np.empty(0)
    if table is not None:
        own_rows = np.zeros(instance.periods, bool)
        own_rows[table.period[table.period != EVERY_PERIOD]] = True
        distinct = np.where(own_rows, np.arange(instance.periods), -1)
        layer_of[:] = np.unique(distinct, return_inverse=True)[1]
        block = np.where(table.period == EVERY_PERIOD, 0, 1 + layer_of[table.period]).astype(np.int64)
        forward = (block * servers + table.source) * servers + table.target
        backward = (block * servers + table.target) * servers + table.source
        keys, first = np.unique(np.concatenate([forward, backward]), return_index=True)
        rtt = np.tile(table.rtt_ms, 2)[first]
    blocks = int(layer_of.max()) + 2
    row, target = np.divmod(keys, servers)
    backwards = (blocks + row // servers) * servers + target
    order = np.argsort(backwards, kind="stable")
    links = np.empty(2 * len(keys), NEIGHBOUR)
    links["server"], links["rtt"] = np.append(target, row[order] % servers), np.append(rtt, rtt[order])
    start = group_starts(np.append(row, backwards), 2 * blocks * servers)
    in_block = np.diff(start[::servers])
    heap = new_heap(int(in_block[0] + in_block[1:].max()) + servers)
    return LatencyGraph(start, links, np.zeros(servers, _VISIT), np.zeros(1, np.int64), heap), layer_of


def with_own_scratch(graph: LatencyGraph) -> LatencyGraph:
    return graph._replace(
        visits=np.zeros_like(graph.visits), stamp=np.zeros_like(graph.stamp), heap=np.empty_like(graph.heap)
    )


@inner
def shortest_trips(
    graph: LatencyGraph,
    site: int,
    layer: int,
    backwards: bool,
    wanted: Flags,
    total: int,
    enough: int,
    found: Records,
) -> int:
    """Write the round trips from `site` to the `wanted` servers into `found`, and return their number.

    The listed round trips come first, then the `enough` nearest by shortest path. `backwards` gives the
    trips to the site instead. `total` counts the wanted servers; if that is all, `wanted` is not read.
    """
    visits, links, servers = graph.visits, graph.links, len(graph.visits)
    base, everyone = len(graph.start) // 2 if backwards else 0, total == servers
    graph.stamp[0] += 1
    search = graph.stamp[0]
    count = 0
    for block in (1 + layer, 0):
        row = base + block * servers + site
        for link in links[graph.start[row] : graph.start[row + 1]]:
            if visits[link.server].listed != search and (everyone or wanted[link.server]):
                visits[link.server].listed = search
                found[count].server, found[count].rtt = link.server, link.rtt
                count += 1
    missing = min(enough, total - count)  # a listed server may be far, so it does not count as near
    visits[site].distance, visits[site].search = 0.0, search
    size = push(graph.heap, 0, 0.0, site)
    while size > 0 and missing > 0:
        distance, here, size = pop(graph.heap, size)
        if distance > visits[here].distance:
            continue
        if (everyone or wanted[here]) and visits[here].listed != search:
            found[count].server, found[count].rtt = here, distance
            count += 1
            missing -= 1
        graph.stamp[0] += 1
        for block in (1 + layer, 0):
            row = base + block * servers + here
            for link in links[graph.start[row] : graph.start[row + 1]]:
                there = visits[link.server]
                if there.replaced == graph.stamp[0]:
                    continue
                there.replaced = graph.stamp[0]
                if there.search != search or distance + link.rtt < there.distance:
                    there.distance, there.search = distance + link.rtt, search
                    size = push(graph.heap, size, there.distance, link.server)
    return count


@kernel
def list_nearest(
    graph: LatencyGraph, wanted: Flags, total: int, near: Records, found: Records, part: int, parts: int
) -> None:
    """Fill `near[layer, site]` with the nearest of the `total` wanted servers, for one part of the sites."""
    layers, servers, width = near.shape
    for layer in range(layers):
        for site in range(part, servers, parts):
            size = 0
            for neighbour in found[: shortest_trips(graph, site, layer, False, wanted, total, width, found)]:
                size = push(graph.heap, size, neighbour.rtt, neighbour.server)
            for neighbour in near[layer, site]:
                neighbour.rtt, neighbour.server, size = pop(graph.heap, size)
