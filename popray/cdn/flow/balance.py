"""Bringing the ports into balance by successive shortest paths, which makes the flow optimal.

An overloaded port pushes flow to the nearest port with room. A port that has a price but is not full
pulls flow in, or its price falls to nothing. Both searches stop at the first way out, so they stay local.
"""

import numpy as np

from popray.cdn.flow.graph import Flow, refile, save_edge, save_node
from popray.common.compiled import inner, kernel
from popray.common.heap import pop, push

BALANCED, TOO_DEAR, UNFINISHED = 0, 1, 2
_CHOICE = 32  # ports
_FULL = 1e-11  # a port is full within this share of its capacity


@kernel
def balance(flow: Flow, ceiling: float, work: float) -> int:
    """Gives up once the optimum is known to be above `ceiling`, and pauses after so much `work`."""
    state = flow.state[0]
    pause = state.work + work
    while state.bound <= ceiling:
        if state.work > pause:
            return UNFINISHED
        # The worst overload raises the bound fastest, so a trial that is too dear is known soonest.
        worst, most, position, seen = -1, 0.0, state.queued - 1, 0
        while position >= 0 and seen < (_CHOICE if ceiling < np.inf else 1):
            port = flow.queue[position]
            excess = _excess(flow, port)
            if excess > 0 or (excess < 0 and flow.nodes[port].price > 0):
                seen += 1
                if max(excess, -0.3 * excess) > most:
                    worst, most = port, max(excess, -0.3 * excess)
            else:
                flow.nodes[port].queued = False
                state.queued -= 1
                flow.queue[position] = flow.queue[state.queued]
            position -= 1
        if worst < 0:
            return BALANCED
        state.work += seen
        excess = _excess(flow, worst)
        _shift(flow, worst, 1.0 if excess > 0 else -1.0, abs(excess))
    return TOO_DEAR


@inner
def _excess(flow: Flow, port: int) -> float:
    load, capacity = flow.nodes[port].load, flow.capacity[port - flow.first_port]
    return 0.0 if capacity * (1 - _FULL) <= load <= capacity * (1 + _FULL) else load - capacity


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
                flow.state[0].bound += step * (nodes[index].load - flow.capacity[index - flow.first_port])
    save_node(flow, end)
    amount, other = wanted, -sign * _excess(flow, end)
    if other > 0:
        amount = min(amount, other)
    else:
        nodes[end].price = 0.0  # it is, but for rounding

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
            edge.flow = edge.flow - amount if edge.flow - amount > 1e-14 * amount else 0.0
        refile(flow, nodes[node].via)
        node = edge.tail + edge.head - node
    nodes[port].load -= sign * amount
    nodes[end].load += sign * amount


@inner
def _search(flow: Flow, port: int, sign: float) -> tuple[int, float, int]:
    """Dijkstra on reduced costs. Returns the path's other end, its length, and how many nodes are settled."""
    nodes, edges, state = flow.nodes, flow.edges, flow.state[0]
    state.search += 1
    pushing = sign > 0
    end, length = (-1, np.inf) if pushing else (port, nodes[port].price)
    nodes[port].search, nodes[port].distance = state.search, 0.0
    flow.settled[0] = port
    size, scanned, settled = 0, 0, 1
    while True:
        if scanned == settled:  # otherwise a node as near as the last is waiting, which needs no heap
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
            state.work += 1
            leaves = offset < outgoing
            index = first_out + offset if leaves else flow.incoming[this.first_in + offset - outgoing]
            edge = edges[index]
            if (
                leaves
                and is_slot
                and edge.cost - price > (length - distance if pushing else 1e-6 * abs(price) + 1e-9)
            ):
                offset = outgoing - 1  # arcs are in order of cost, and prices are not negative
                continue
            if (edge.flow >= edge.limit) if leaves == pushing else (edge.flow <= 0):
                continue
            there = edge.head if leaves else edge.tail
            node = nodes[there]
            step = sign * (node.price - price + (edge.cost if leaves else -edge.cost))
            reached = distance + step if step > 1e-13 * abs(price) else distance
            if reached >= length or (node.search == state.search and reached >= node.distance):
                continue
            node.search, node.distance, node.via = state.search, reached, index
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
