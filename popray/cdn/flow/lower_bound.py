"""How far a flow's bound must still rise, found in one pass instead of a search for each slot.

If a set of ports has too much, the excess must leave it, and each slot that leaves pays at least its
*regret*: the cheapest step out of the set. So the smallest regrets that cover the excess are a bound.
"""

import numpy as np

from popray.cdn.flow.graph import Flow
from popray.common.compiled import inner
from popray.common.heap import pop, push


@inner
def least_rise(flow: Flow, periods: int) -> float:
    """Tries each overloaded port by itself, and all the open ports of each period together."""
    nodes, singly, together = flow.nodes, 0.0, 0.0
    for port in flow.queue[: flow.state[0].queued]:
        if nodes[port].load > flow.capacity[port - flow.first_port]:
            singly += _rise(flow, port, port + 1, 1)
    for period in range(periods):
        together += _rise(flow, flow.first_port + period, len(nodes) - 2, periods)
    flow.state[0].work += len(flow.capacity) // 4
    return max(singly, together) * (1 - 1e-9)


@inner
def _rise(flow: Flow, first: int, end: int, stride: int) -> float:
    nodes, edges, state = flow.nodes, flow.edges, flow.state[0]
    state.search += 1
    excess = 0.0
    for port in range(first, end, stride):
        if nodes[port].opened > 0:
            nodes[port].search = state.search
            excess += nodes[port].load - flow.capacity[port - flow.first_port] * (1 + 1e-9)
    if excess <= 0:
        return 0.0
    size = 0
    for port in range(first, end, stride):
        for index in flow.incoming[nodes[port].first_in : nodes[port].first_in + nodes[port].carrying]:
            size = push(flow.heap, size, _regret(flow, edges[index].tail), index)
    rise = 0.0
    while size > 0 and excess > 0:
        regret, index, size = pop(flow.heap, size)
        rise += max(0.0, regret) * min(excess, edges[index].flow)
        excess -= edges[index].flow
    return rise


@inner
def _regret(flow: Flow, slot: int) -> float:
    nodes, state = flow.nodes, flow.state[0]
    entry, least = flow.edges[flow.incoming[nodes[slot].first_in]], np.inf
    for edge in flow.edges[nodes[entry.tail].first_out : nodes[entry.tail + 1].first_out]:
        state.work += 1
        if edge.head != slot and edge.flow < edge.limit:
            least = min(least, edge.cost + nodes[edge.head].price - entry.cost)
    for edge in flow.edges[nodes[slot].first_out : nodes[slot + 1].first_out]:
        state.work += 1
        if edge.cost >= least:
            break
        if edge.limit > 0 and nodes[edge.head].search != state.search:
            least = min(least, edge.cost + nodes[edge.head].price)
    return least - nodes[slot].price
