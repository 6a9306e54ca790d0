"""The flow's arrays, and the journal that lets a trial be undone.

Nodes are the requests, then the slots, then the ports, of which the last takes whatever is not
served. Edges are each request's (to its slots, then to that last port), and then the arcs.

A node's `price` is what one more MB there would cost, so a port's is the price of its bandwidth. The
flow always delivers every request in the way that is cheapest at those prices. It is optimal once no
port is overloaded and every port with a price is full.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.flow.demand import Demand
from popray.common.arrays import Flags, Floats, Ints, Records
from popray.common.compiled import inner, kernel, record
from popray.common.heap import new_heap

_NODE = record(
    price="f8",
    distance="f8",
    load="f8",  # a port's inflow; a request's volume
    first_out="i4",
    first_in="i4",
    carrying="i4",  # its incoming edges are in order: so many with flow,
    opened="i4",  # then up to here those that are open, then the closed
    via="i4",  # the edge by which the latest search reached it
    search="i4",
    trial="i4",  # the latest trial that changed it
    queued="?",
)
_EDGE = record(tail="i4", head="i4", place="i4", trial="i4", cost="f8", limit="f8", flow="f8")
_SAVED = record(index="i8", first="f8", second="f8")
_STATE = record(
    bound="f8",  # the cost plus Σ price × overload: never above the optimum, and equal to it at the end
    saved_bound="f8",
    work="i8",  # edges looked at
    search="i4",
    trial="i4",  # 0: nothing is journalled
    saved_nodes="i8",
    saved_edges="i8",
    queued="i8",
)


class Flow(NamedTuple):
    nodes: Records  # one more than there are, to close the last runs of edges
    edges: Records
    incoming: Ints  # edges, by head
    capacity: Floats  # [port]
    first_slot: int
    first_port: int
    first_arc: int
    state: Records  # [1]
    queue: Ints  # ports that may be out of balance
    heap: Records
    settled: Ints
    offers: Records  # scratch for one request's slots
    saved_nodes: Records  # (node, price, load) before this trial
    saved_edges: Records  # (edge, limit, flow)


def build_flow(demand: Demand, open_arcs: Flags) -> Flow:
    """An empty flow at the demand's prices."""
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
        state=np.zeros(1, _STATE),
        queue=np.empty(ports, np.int32),
        heap=new_heap(2 * edges + 1),
        settled=np.empty(nodes, np.int32),
        offers=np.empty(int(np.diff(demand.needs["first_slot"]).max(initial=0)) + 1, _SAVED),
        saved_nodes=np.empty(nodes, _SAVED),
        saved_edges=np.empty(edges, _SAVED),
    )
    flow.nodes["price"][flow.first_port : -2] = demand.price
    flow.state["bound"] = -(demand.price * demand.capacity).sum()
    _wire(demand, open_arcs, flow)
    return flow


@kernel
def _wire(demand: Demand, open_arcs: Flags, flow: Flow) -> None:
    nodes, edges = flow.nodes, flow.edges
    for request in range(flow.first_slot):
        need, end = demand.needs[request], demand.needs[request + 1].first_slot
        nodes[request].load, nodes[request].first_out = need.volume, need.first_slot + request
        for slot in range(need.first_slot, end):
            node, edge = flow.first_slot + slot, edges[slot + request]
            edge.tail, edge.head, edge.cost, edge.limit = (
                request,
                node,
                demand.slots[slot].wait,
                demand.slots[slot].limit,
            )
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
        edge.flow, edge.trial = 0.0, 0
        nodes[edge.head].first_in += 1
    for index in range(1, len(nodes)):
        nodes[index].first_in += nodes[index - 1].first_in
    for index in range(len(edges) - 1, -1, -1):
        nodes[edges[index].head].first_in -= 1
        edges[index].place = nodes[edges[index].head].first_in
        flow.incoming[edges[index].place] = index
    for index in range(len(edges)):
        refile(flow, index)


@inner
def refile(flow: Flow, index: int) -> None:
    """Keep an edge whose flow or limit has changed in its right place among its head's."""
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
    """From here on, `undo_trial` can bring this state back. The flow must be in balance."""
    state = flow.state[0]
    state.trial += 1
    state.saved_nodes, state.saved_edges, state.saved_bound = 0, 0, state.bound


@inner
def undo_trial(flow: Flow) -> None:
    state = flow.state[0]
    for saved in flow.saved_nodes[: state.saved_nodes]:
        flow.nodes[saved.index].price, flow.nodes[saved.index].load = saved.first, saved.second
    for saved in flow.saved_edges[: state.saved_edges]:
        flow.edges[saved.index].limit, flow.edges[saved.index].flow = saved.first, saved.second
        refile(flow, saved.index)
    for port in flow.queue[: state.queued]:
        flow.nodes[port].queued = False
    state.queued, state.bound = 0, state.saved_bound


@inner
def save_node(flow: Flow, index: int) -> None:
    state, node = flow.state[0], flow.nodes[index]
    if node.trial != state.trial:
        node.trial = state.trial
        saved = flow.saved_nodes[state.saved_nodes]
        saved.index, saved.first, saved.second = index, node.price, node.load
        state.saved_nodes += 1


@inner
def save_edge(flow: Flow, index: int) -> None:
    state = flow.state[0]
    if flow.edges[index].trial != state.trial:
        flow.edges[index].trial = state.trial
        saved = flow.saved_edges[state.saved_edges]
        saved.index, saved.first, saved.second = index, flow.edges[index].limit, flow.edges[index].flow
        state.saved_edges += 1


@inner
def watch(flow: Flow, port: int) -> None:
    """Note that a port may be out of balance."""
    if not flow.nodes[port].queued:
        flow.nodes[port].queued = True
        flow.queue[flow.state[0].queued] = port
        flow.state[0].queued += 1
