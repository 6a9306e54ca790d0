"""A quick lower bound on how much more an unbalanced flow will cost once it is balanced.

The excess of an overloaded set of ports must leave the set, and each slot that leaves pays at least its
*regret*: the cheapest step out of the set. The smallest regrets that cover the excess sum to a bound.
"""

import numpy as np

from popray.cdn.flow.graph import Flow
from popray.cdn.model.tolerances import COST_ROUNDING, SEARCH_TOLERANCE
from popray.common.compiled import inner
from popray.common.heap import pop, push


@inner
def least_rise(flow: Flow, periods: int) -> float:
    """The better of two bounds: from each overloaded port alone, and from each period's ports together."""
    nodes, singly, together = flow.nodes, 0.0, 0.0
    for port in flow.queue[: flow.progress[0].queued]:
        if nodes[port].load > flow.capacity[port - flow.first_port]:
            singly += _rise(flow, port, port + 1, 1)
    for period in range(periods):
        together += _rise(flow, flow.first_port + period, len(nodes) - 2, periods)
    flow.progress[0].work += len(flow.capacity) // 4
    return max(singly, together) * (1 - COST_ROUNDING)


@inner
def _rise(flow: Flow, first: int, end: int, stride: int) -> float:
    nodes, edges, progress = flow.nodes, flow.edges, flow.progress[0]
    progress.search += 1
    excess = 0.0
    for port in range(first, end, stride):
        if nodes[port].opened > 0:
            nodes[port].search = progress.search
            excess += nodes[port].load - flow.capacity[port - flow.first_port] * (1 + SEARCH_TOLERANCE)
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
    nodes, progress = flow.nodes, flow.progress[0]
    entry, least = flow.edges[flow.incoming[nodes[slot].first_in]], np.inf
    for edge in flow.edges[nodes[entry.tail].first_out : nodes[entry.tail + 1].first_out]:
        progress.work += 1
        if edge.head != slot and edge.flow < edge.limit:
            least = min(least, edge.cost + nodes[edge.head].price - entry.cost)
    for edge in flow.edges[nodes[slot].first_out : nodes[slot + 1].first_out]:
        progress.work += 1
        if edge.cost >= least:
            break
        if edge.limit > 0 and nodes[edge.head].search != progress.search:
            least = min(least, edge.cost + nodes[edge.head].price)
    return least - nodes[slot].price
