"""Bringing the ports into balance by successive shortest paths, which makes the flow optimal.

An overloaded port pushes flow to the nearest port with room. A port that has a price but is not full
pulls flow in, or its price falls to zero. Both searches stop at the first port that fits, so they stay local.
"""

import numpy as np

from popray.cdn.flow.graph import Flow, reorder_edge, save_edge, save_node
from popray.cdn.model.tolerances import FLOW_ROUNDING, NEGLIGIBLE_COST, PATH_ROUNDING, PORT_FULL, PRICE_DRIFT
from popray.common.compiled import inner
from popray.common.heap import pop, push

BALANCED, ABOVE_CEILING, UNFINISHED = 0, 1, 2
_PORTS_COMPARED = 32  # unbalanced ports among which the worst is chosen


@inner
def balance(flow: Flow, ceiling: float, work: float) -> int:
    """Balance the ports. Stops once the optimum is proved to be above `ceiling`, or after so much `work`."""
    progress = flow.progress[0]
    pause = progress.work + work
    while progress.bound <= ceiling:
        if progress.work > pause:
            return UNFINISHED
        # The worst overload raises the bound fastest, so a bad trial is rejected soonest.
        worst, most, position, seen = -1, 0.0, progress.queued - 1, 0
        while position >= 0 and seen < (_PORTS_COMPARED if ceiling < np.inf else 1):
            port = flow.queue[position]
            excess = _excess(flow, port)
            if excess > 0 or (excess < 0 and flow.nodes[port].price > 0):
                seen += 1
                if max(excess, -0.3 * excess) > most:
                    worst, most = port, max(excess, -0.3 * excess)
            else:
                flow.nodes[port].queued = False
                progress.queued -= 1
                flow.queue[position] = flow.queue[progress.queued]
            position -= 1
        if worst < 0:
            return BALANCED
        progress.work += seen
        excess = _excess(flow, worst)
        _shift(flow, worst, 1.0 if excess > 0 else -1.0, abs(excess))
    return ABOVE_CEILING


@inner
def _excess(flow: Flow, port: int) -> float:
    load, capacity = flow.nodes[port].load, flow.capacity[port - flow.first_port]
    return 0.0 if capacity * (1 - PORT_FULL) <= load <= capacity * (1 + PORT_FULL) else load - capacity


@inner
def _shift(flow: Flow, port: int, sign: float, wanted: float) -> None:
    """Move up to `wanted` MB out of a port (`sign` +1) or into it (−1), along one shortest path."""
    nodes, edges = flow.nodes, flow.edges
    end, length, settled = _search(flow, port, sign)
    save_node(flow, port)
    if end < 0:  # nothing flows here: the excess is rounding
        nodes[port].load = flow.capacity[port - flow.first_port]
        return
    for index in flow.settled[:settled]:
        step = sign * (length - nodes[index].distance)
        if step != 0:
            save_node(flow, index)
            nodes[index].price += step
            if index >= flow.first_port:
                flow.progress[0].bound += step * (nodes[index].load - flow.capacity[index - flow.first_port])
    save_node(flow, end)
    amount, other = wanted, -sign * _excess(flow, end)
    if other > 0:
        amount = min(amount, other)
    else:
        nodes[end].price = 0.0  # it is already zero, up to rounding

    node = end
    while node != port:
        edge = edges[nodes[node].via]
        along = (edge.head == node) == (sign > 0)
        amount = min(amount, edge.limit - edge.flow if along else edge.flow)
        node = edge.tail + edge.head - node
    node = end
    while node != port:
        save_edge(flow, nodes[node].via)
        edge = edges[nodes[node].via]
        if (edge.head == node) == (sign > 0):
            edge.flow = edge.limit if amount == edge.limit - edge.flow else edge.flow + amount
        else:
            edge.flow = edge.flow - amount if edge.flow - amount > FLOW_ROUNDING * amount else 0.0
        reorder_edge(flow, nodes[node].via)
        node = edge.tail + edge.head - node
    nodes[port].load -= sign * amount
    nodes[end].load += sign * amount


@inner
def _search(flow: Flow, port: int, sign: float) -> tuple[int, float, int]:
    """Dijkstra on reduced costs. Returns the path's other end, its length, and how many nodes are settled."""
    nodes, edges, progress = flow.nodes, flow.edges, flow.progress[0]
    progress.search += 1
    pushing = sign > 0
    end, length = (-1, np.inf) if pushing else (port, nodes[port].price)
    nodes[port].search, nodes[port].distance = progress.search, 0.0
    flow.settled[0] = port
    size, scanned, settled = 0, 0, 1
    while True:
        if scanned == settled:  # nodes at the same distance are scanned first, without the heap
            if size == 0:
                break
            distance, here, size = pop(flow.heap, size)
            if distance >= length:
                break
            if distance > nodes[here].distance:
                continue
            flow.settled[settled] = here
            settled += 1
        this = nodes[flow.settled[scanned]]
        distance, price, first_out = this.distance, this.price, this.first_out
        if distance >= length:
            break
        outgoing = nodes[flow.settled[scanned] + 1].first_out - first_out
        is_slot = flow.settled[scanned] >= flow.first_slot
        scanned += 1
        offset, degree = -1, outgoing + (this.carrying if pushing else this.opened)
        while offset + 1 < degree:
            offset += 1
            progress.work += 1
            leaves = offset < outgoing
            index = first_out + offset if leaves else flow.incoming[this.first_in + offset - outgoing]
            edge = edges[index]
            if (
                leaves
                and is_slot
                and edge.cost - price
                > (length - distance if pushing else PRICE_DRIFT * abs(price) + NEGLIGIBLE_COST)
            ):
                offset = outgoing - 1  # arcs are in order of cost, and prices are not negative
                continue
            if (edge.flow >= edge.limit) if leaves == pushing else (edge.flow <= 0):
                continue
            there = edge.head if leaves else edge.tail
            node = nodes[there]
            step = sign * (node.price - price + (edge.cost if leaves else -edge.cost))
            reached = distance + step if step > PATH_ROUNDING * abs(price) else distance
            if reached >= length or (node.search == progress.search and reached >= node.distance):
                continue
            node.search, node.distance, node.via = progress.search, reached, index
            if there >= flow.first_port:
                if sign * _excess(flow, there) < 0:
                    end, length = there, reached
                    continue
                if not pushing and reached + node.price < length:
                    end, length = there, reached + max(0.0, node.price)
            if reached == distance:
                flow.settled[settled] = there
                settled += 1
            else:
                size = push(flow.heap, size, reached, there)
    return end, length, settled
