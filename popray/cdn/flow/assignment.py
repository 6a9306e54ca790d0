"""Assigning a request to its cheapest slots and ports at the current prices, ignoring their load."""

import numpy as np

from popray.cdn.flow.graph import Flow, enqueue_port, reorder_edge, save_edge, save_node
from popray.cdn.model.tolerances import FLOW_ROUNDING, PRICE_TIE
from popray.common.compiled import inner


@inner
def set_arc(flow: Flow, index: int, is_open: bool) -> int:
    """Open or close an edge from a slot to a port. Returns the request to assign again, or −1."""
    save_edge(flow, index)
    edge = flow.edges[index]
    edge.limit = np.inf if is_open else 0.0
    reorder_edge(flow, index)
    matters = (
        edge.cost + flow.nodes[edge.head].price < flow.nodes[edge.tail].price if is_open else edge.flow > 0
    )
    return request_of(flow, edge.tail) if matters else -1


@inner
def request_of(flow: Flow, slot: int) -> int:
    return flow.edges[flow.incoming[flow.nodes[slot].first_in]].tail


@inner
def assign(flow: Flow, request: int) -> None:
    nodes, edges, offers = flow.nodes, flow.edges, flow.offers
    first, count = nodes[request].first_out, nodes[request + 1].first_out - nodes[request].first_out
    for offset in range(count):  # an insertion sort: backlog makes them nearly sorted already
        edge = edges[first + offset]
        cheapest = _cheapest(flow, edge.head) if edge.head < flow.first_port else 0.0
        place = offset
        while place > 0 and offers[place - 1].first > edge.cost + cheapest:
            offers[place] = offers[place - 1]
            place -= 1
        offer = offers[place]
        offer.index, offer.first, offer.second = first + offset, edge.cost + cheapest, cheapest

    save_node(flow, request)
    left = nodes[request].load
    for offer in offers[:count]:
        edge = edges[offer.index]
        amount = min(left, edge.limit)
        if amount > 0:
            nodes[request].price = offer.first
        left = left - amount if left - amount > FLOW_ROUNDING * nodes[request].load else 0.0
        if edge.head < flow.first_port:
            save_node(flow, edge.head)
            nodes[edge.head].price = (
                offer.second if offer.second < np.inf else nodes[request].price - edge.cost
            )
            _fill_slot(flow, edge.head, amount, edge.flow)
        _carry(flow, offer.index, amount)


@inner
def _cheapest(flow: Flow, slot: int) -> float:
    cheapest = np.inf
    for edge in flow.edges[flow.nodes[slot].first_out : flow.nodes[slot + 1].first_out]:
        if edge.cost >= cheapest:
            break
        if edge.limit > 0:
            cheapest = min(cheapest, edge.cost + flow.nodes[edge.head].price)
    return cheapest


@inner
def _fill_slot(flow: Flow, slot: int, amount: float, before: float) -> None:
    nodes, edges = flow.nodes, flow.edges
    first, end = nodes[slot].first_out, nodes[slot + 1].first_out
    flow.progress[0].work += end - first
    if amount == 0 and before == 0:
        return
    tie = nodes[slot].price + PRICE_TIE * abs(nodes[slot].price)  # rounding can leave a price just below 0
    best, stays = -1, abs(amount - before) <= FLOW_ROUNDING * amount
    for index in range(first, end):
        edge = edges[index]
        cheapest = edge.limit > 0 and edge.cost + nodes[edge.head].price <= tie
        if cheapest and (best < 0 or edge.flow > 0):
            best = index
        stays = stays and (cheapest or edge.flow == 0)
    if not stays:  # an existing split between equally cheap ports is kept, since it balances them
        for index in range(first, end):
            if index == best or edges[index].flow != 0:
                _carry(flow, index, amount if index == best else 0.0)


@inner
def _carry(flow: Flow, index: int, amount: float) -> None:
    edge = flow.edges[index]
    more = amount - edge.flow
    if more == 0:
        return
    save_edge(flow, index)
    edge.flow = amount
    reorder_edge(flow, index)
    flow.progress[0].bound += more * edge.cost
    if edge.head >= flow.first_port:
        save_node(flow, edge.head)
        flow.nodes[edge.head].load += more
        flow.progress[0].bound += more * flow.nodes[edge.head].price
        enqueue_port(flow, edge.head)
