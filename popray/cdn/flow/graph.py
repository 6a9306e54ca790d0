"""The flow's arrays, and the journal that lets a trial be undone.

The nodes are the requests, then the slots, then the ports. The last port takes whatever is not served. The
edges are each request's (to its slots, then to that last port), followed by the arcs from slots to ports.

A node's `price` is its potential: what one more MB there would cost. For a port, that is the price of its
bandwidth. Every request is always delivered in the cheapest way at those prices, even if that overloads a
port. The flow is optimal once no port is overloaded and every port with a price is full.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.flow.demand import Demand
from popray.cdn.flow.routing import Routing
from popray.common.arrays import Flags, Floats, Ints, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record
from popray.common.heap import new_heap

_NODE = record(
    price="f8",
    distance="f8",
    load="f8",  # a port's inflow; a request's volume
    first_out="i4",
    first_in="i4",
    carrying="i4",  # incoming edges are sorted: the first `carrying` have flow,
    opened="i4",  # the first `opened` are open, and the rest are closed
    via="i4",  # the edge by which the latest search reached it
    search="i4",
    trial="i4",  # the latest trial that changed it
    queued="?",
)
_EDGE = record(tail="i4", head="i4", place="i4", trial="i4", cost="f8", limit="f8", flow="f8")
_SAVED = record(index="i8", first="f8", second="f8")
_PROGRESS = record(
    bound="f8",  # the cost plus Σ price × overload: never above the optimum, and equal to it at the end
    saved_bound="f8",
    work="i8",  # edges looked at
    search="i4",
    trial="i4",  # 0: nothing is journalled
    saved_nodes="i8",
    saved_edges="i8",
    queued="i8",
)


@by_reference
class Flow(NamedTuple):
    nodes: Records  # with a sentinel that holds the last offsets
    edges: Records
    incoming: Ints  # edges, by head
    capacity: Floats  # [port]
    first_slot: int
    first_port: int
    first_arc: int
    progress: Records  # [1]
    queue: Ints  # ports that may be out of balance
    heap: Records
    settled: Ints
    offers: Records  # scratch for one request's slots
    saved_nodes: Records  # (node, price, load) before this trial
    saved_edges: Records  # (edge, limit, flow)


def build_flow(demand: Demand, open_arcs: Flags, routing: Routing) -> Flow:
    """An optimal routing, in the form that can be updated."""
    requests, slots, ports = len(demand.needs) - 1, len(demand.slots) - 1, len(demand.capacity) + 1
    nodes, edges = requests + slots + ports, requests + slots + len(demand.arcs)
    flow = Flow(
        nodes=np.zeros(nodes + 1, _NODE),
        edges=np.empty(edges, _EDGE),
        incoming=np.empty(edges, np.int32),
        capacity=np.append(demand.capacity, np.inf),
        first_slot=requests,
        first_port=requests + slots,
        first_arc=requests + slots,
        progress=np.zeros(1, _PROGRESS),
        queue=np.empty(ports, np.int32),
        heap=new_heap(2 * edges + 1),
        settled=np.empty(nodes, np.int32),
        offers=np.empty(int(np.diff(demand.needs["first_slot"]).max(initial=0)) + 1, _SAVED),
        saved_nodes=np.empty(nodes, _SAVED),
        saved_edges=np.empty(edges, _SAVED),
    )
    # A slot with no open arc gets the price at which its request would just not use it.
    unused_price = routing.request_price[demand.need_of_slot()] - demand.slots["wait"][:-1]
    slot_price = np.where(routing.slot_price < np.inf, routing.slot_price, unused_price)
    flow.nodes["price"][:-2] = np.concatenate([routing.request_price, slot_price, routing.port_price])
    flow.nodes["load"][flow.first_port : -2] = np.bincount(demand.arcs["port"], routing.sent, ports - 1)
    flow.edges["flow"][flow.first_arc :] = routing.sent
    flow.edges["flow"][: flow.first_arc] = np.insert(
        routing.taken, demand.needs["first_slot"][1:], routing.unserved
    )
    flow.progress["bound"] = routing.cost
    _wire(demand, open_arcs, flow)
    return flow


def arc_flows(flow: Flow) -> Floats:
    return flow.edges["flow"][flow.first_arc :].copy()


def port_prices(flow: Flow) -> Floats:
    return np.maximum(0.0, flow.nodes["price"][flow.first_port : -2])


@kernel
def _wire(demand: Demand, open_arcs: Flags, flow: Flow) -> None:
    nodes, edges = flow.nodes, flow.edges
    for request in range(flow.first_slot):
        need, end = demand.needs[request], demand.needs[request + 1].first_slot
        nodes[request].load, nodes[request].first_out = need.volume, need.first_slot + request
        for slot in range(need.first_slot, end):
            node, edge = flow.first_slot + slot, edges[slot + request]
            edge.tail = request
            edge.head = node
            edge.cost = demand.slots[slot].wait
            edge.limit = demand.slots[slot].limit
            nodes[node].first_out = flow.first_arc + demand.slots[slot].first_arc
            for arc in range(demand.slots[slot].first_arc, demand.slots[slot + 1].first_arc):
                edge = edges[flow.first_arc + arc]
                edge.tail, edge.head = node, flow.first_port + demand.arcs[arc].port
                edge.cost, edge.limit = demand.arcs[arc].cost, np.inf if open_arcs[arc] else 0.0
        edge = edges[end + request]
        edge.tail, edge.head, edge.cost, edge.limit = request, len(nodes) - 2, need.unserved, np.inf
    for node in nodes[flow.first_port :]:
        node.first_out = len(edges)

    for edge in edges:
        edge.trial = 0
        nodes[edge.head].first_in += 1
    for index in range(1, len(nodes)):
        nodes[index].first_in += nodes[index - 1].first_in
    for index in range(len(edges) - 1, -1, -1):
        nodes[edges[index].head].first_in -= 1
        edges[index].place = nodes[edges[index].head].first_in
        flow.incoming[edges[index].place] = index
    for index in range(len(edges)):
        reorder_edge(flow, index)


@inner
def reorder_edge(flow: Flow, index: int) -> None:
    """Move an edge whose flow or limit has changed to its right place among its head's incoming edges."""
    edge = flow.edges[index]
    head = flow.nodes[edge.head]
    is_open = edge.limit > 0 or edge.flow > 0
    if is_open and edge.place >= head.first_in + head.opened:
        _swap(flow, index, head.first_in + head.opened)
        head.opened += 1
    if edge.flow > 0:
        if edge.place >= head.first_in + head.carrying:
            _swap(flow, index, head.first_in + head.carrying)
            head.carrying += 1
    elif edge.place < head.first_in + head.carrying:
        head.carrying -= 1
        _swap(flow, index, head.first_in + head.carrying)
    if not is_open and edge.place < head.first_in + head.opened:
        head.opened -= 1
        _swap(flow, index, head.first_in + head.opened)


@inner
def _swap(flow: Flow, index: int, place: int) -> None:
    other, vacated = flow.incoming[place], flow.edges[index].place
    flow.incoming[vacated], flow.edges[other].place = other, vacated
    flow.incoming[place], flow.edges[index].place = index, place


@inner
def begin_trial(flow: Flow) -> None:
    """Start the journal, so that `undo_trial` can restore this state. The flow must be balanced."""
    progress = flow.progress[0]
    progress.trial += 1
    progress.saved_nodes, progress.saved_edges, progress.saved_bound = 0, 0, progress.bound


@inner
def undo_trial(flow: Flow) -> None:
    progress = flow.progress[0]
    for saved in flow.saved_nodes[: progress.saved_nodes]:
        flow.nodes[saved.index].price, flow.nodes[saved.index].load = saved.first, saved.second
    for saved in flow.saved_edges[: progress.saved_edges]:
        flow.edges[saved.index].limit, flow.edges[saved.index].flow = saved.first, saved.second
        reorder_edge(flow, saved.index)
    for port in flow.queue[: progress.queued]:
        flow.nodes[port].queued = False
    progress.queued, progress.bound = 0, progress.saved_bound


@inner
def save_node(flow: Flow, index: int) -> None:
    progress, node = flow.progress[0], flow.nodes[index]
    if node.trial != progress.trial:
        node.trial = progress.trial
        saved = flow.saved_nodes[progress.saved_nodes]
        saved.index, saved.first, saved.second = index, node.price, node.load
        progress.saved_nodes += 1


@inner
def save_edge(flow: Flow, index: int) -> None:
    progress = flow.progress[0]
    if flow.edges[index].trial != progress.trial:
        flow.edges[index].trial = progress.trial
        saved = flow.saved_edges[progress.saved_edges]
        saved.index, saved.first, saved.second = index, flow.edges[index].limit, flow.edges[index].flow
        progress.saved_edges += 1


@inner
def enqueue_port(flow: Flow, port: int) -> None:
    """Note that a port may be out of balance."""
    if not flow.nodes[port].queued:
        flow.nodes[port].queued = True
        flow.queue[flow.progress[0].queued] = port
        flow.progress[0].queued += 1
