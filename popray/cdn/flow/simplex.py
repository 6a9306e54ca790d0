"""Solving a flow from scratch, by the primal network simplex method.

Its time hardly depends on how overloaded the network is, and its flow is valid at every step.

The spanning tree is stored as parent pointers only. In a congested network a pivot changes the potentials of
thousands of nodes, few of which are read before the next pivot. So a potential is computed when it is needed,
by walking towards the root, and cached until the next block of pivots.

The nodes are the requests, the slots, the ports and the root, in that order. The edges are numbered like the
nodes at first: request → root (not served), request → slot, and port → root. The open arcs follow.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.flow.demand import Demand
from popray.cdn.model.tolerances import FLOW_ROUNDING, PATH_ROUNDING, PRICE_TIE
from popray.common.arrays import Flags, Floats, Ints, Longs, Records
from popray.common.budget import UNLIMITED, Budget
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record

_NODE = record(
    parent="i4",
    edge="i4",  # to its parent
    visited="i8",  # the latest pivot whose search for a cycle passed it
    cached="i8",  # the block in which `potential` was computed
    potential="f8",  # the cost of a MB along the tree to the root
    step="f8",  # the cost of a MB to its parent
)
# `direction` is +1 for an edge outside the tree that is empty, −1 for one that is full, and 0 in the tree.
_EDGE = record(tail="i4", head="i4", cost="f8", limit="f8", flow="f8", direction="i8")
_PROGRESS = record(position="i8", clean="i8", block="i8", pivots="i8", work="i8")
_BLOCK = 8  # pivots that are chosen from one set of potentials
_SLICE = 3e6  # work between checks of the clock


class Routing(NamedTuple):
    """A valid flow, with its prices per MB. The prices mean something only if it is optimal."""

    sent: Floats  # [arc] MB
    taken: Floats  # [slot] MB
    unserved: Floats  # [need] MB
    port_price: Floats
    slot_price: Floats  # of its cheapest open arc, with that port's price; infinite if it has none
    request_price: Floats  # of its dearest MB
    cost: float
    is_optimal: bool
    work: int


@by_reference
class _Tree(NamedTuple):
    nodes: Records
    edges: Records
    first_slot: Ints  # [request] node
    first_arc: Longs  # [slot] edge
    progress: Records  # [1]
    path: Ints  # scratch
    entering: Longs  # the edges of the current block


def solve_flow(demand: Demand, open_arcs: Flags, budget: Budget = UNLIMITED) -> Routing:
    """The cheapest flow over the open arcs, or a valid one if the budget expires."""
    usable = open_arcs & (demand.capacity > 0)[demand.arcs["port"]]
    tree = _first_tree(demand, usable)
    while not (is_optimal := _improve(tree, _SLICE)) and not budget.expired:
        pass
    routing = _routing_of(demand, usable, tree, is_optimal)
    if (unusable := open_arcs & ~usable).any():
        _price_empty_ports(demand, unusable, routing)
    return routing


def _first_tree(demand: Demand, open_arcs: Flags) -> _Tree:
    """Nothing is served. Every node can send more to the root, which rules out cycling.

    That is why no open arc may lead to a port without capacity.
    """
    needs, slots, arcs = demand.needs[:-1], demand.slots[:-1], demand.arcs[open_arcs]
    first_slot, first_port, root = np.cumsum([len(needs), len(slots), len(demand.capacity)])
    first_arc = root + np.append(0, np.cumsum(open_arcs))[demand.slots["first_arc"]]
    edges = np.zeros(root + len(arcs), _EDGE)
    edges["tail"][:root], edges["head"][:root] = np.arange(root), root
    edges["limit"], edges["direction"] = np.inf, 1
    unserved, to_slots, to_root, to_ports = np.split(edges, [first_slot, first_port, root])
    unserved["cost"], unserved["flow"] = needs["unserved"], needs["volume"]
    to_slots["tail"], to_slots["head"] = demand.need_of_slot(), np.arange(first_slot, first_port)
    to_slots["cost"], to_slots["limit"] = slots["wait"], slots["limit"]
    to_root["limit"] = demand.capacity
    to_ports["tail"] = np.repeat(to_slots["head"], np.diff(first_arc))
    to_ports["head"], to_ports["cost"] = first_port + arcs["port"], arcs["cost"]

    nodes, has_arc = np.zeros(root + 1, _NODE), np.diff(first_arc) > 0
    nodes["edge"][:root] = np.arange(root)
    nodes["edge"][first_slot:first_port][has_arc] = first_arc[:-1][has_arc]
    in_tree = nodes["edge"][:root]  # a slot with no arc keeps a meaningless edge, and is never visited
    nodes["parent"], nodes["step"][:root] = np.append(edges["head"][in_tree], -1), edges["cost"][in_tree]
    nodes["cached"][root], edges["direction"][in_tree] = np.iinfo(np.int64).max, 0
    progress = np.zeros(1, _PROGRESS)
    progress["block"] = 1
    slot_nodes = (first_slot + demand.needs["first_slot"]).astype(np.int32)
    return _Tree(
        nodes, edges, slot_nodes, first_arc, progress, np.empty(root, np.int32), np.empty(_BLOCK, np.int64)
    )


def _routing_of(demand: Demand, open_arcs: Flags, tree: _Tree, is_optimal: bool) -> Routing:
    first_slot, first_port, root = np.cumsum(
        [len(demand.needs) - 1, len(demand.slots) - 1, len(demand.capacity)]
    )
    unserved, taken, _, on_arcs = np.split(tree.edges["flow"], [first_slot, first_port, root])
    sent = np.zeros(len(demand.arcs))
    sent[open_arcs] = on_arcs
    port_price = np.maximum(0.0, tree.nodes["potential"][first_port:root])
    arcs, first_arc = tree.edges[root:], tree.first_arc - root
    slot_price = np.minimum.reduceat(
        np.append(arcs["cost"] + port_price[arcs["head"] - first_port], np.inf), first_arc
    )[:-1]
    slot_price[np.diff(first_arc) == 0] = np.inf
    # Where a request just fills its slots, the tree may give it a higher price: as valid, but less useful.
    needs, crumb = demand.needs[:-1], FLOW_ROUNDING * demand.needs["volume"][:-1]
    paid = np.where(taken > crumb[demand.need_of_slot()], demand.slots["wait"][:-1] + slot_price, -np.inf)
    request_price = np.maximum.reduceat(np.append(paid, -np.inf), demand.needs["first_slot"])[:-1]
    request_price = np.where(
        (unserved > crumb) | (request_price == -np.inf), needs["unserved"], request_price
    )
    cost = float(np.einsum("e,e", tree.edges["cost"], tree.edges["flow"]))
    return Routing(
        sent,
        taken,
        unserved,
        port_price,
        slot_price,
        request_price,
        cost,
        is_optimal,
        int(tree.progress["work"][0]),
    )


def _price_empty_ports(demand: Demand, unusable: Flags, routing: Routing) -> None:
    """Give each port without capacity the least price at which no slot would gain by its unusable arc."""
    arcs, slot = demand.arcs[unusable], demand.slot_of_arc()[unusable]
    need = demand.need_of_slot()[slot]
    would_pay = np.minimum(routing.slot_price[slot], routing.request_price[need] - demand.slots["wait"][slot])
    np.maximum.at(routing.port_price, arcs["port"], would_pay - arcs["cost"])
    np.minimum.at(routing.slot_price, slot, arcs["cost"] + routing.port_price[arcs["port"]])


@kernel
def _improve(tree: _Tree, work: float) -> bool:
    """Price the requests and the ports in turn, and pivot. True once a whole turn finds no pivot."""
    progress, requests = tree.progress[0], len(tree.first_slot) - 1
    first_port = tree.first_slot[requests]
    turn, pause = requests + len(tree.nodes) - 1 - first_port, progress.work + work
    while progress.clean < turn and progress.work < pause:
        found = 0
        while found < _BLOCK and progress.clean < turn:
            if progress.position < requests:
                edge = _best_edge_of(tree, progress.position)
            else:
                edge = first_port + progress.position - requests
                edge = edge if tree.edges[edge].direction * _potential(tree, edge) > 0 else -1
            if edge >= 0:
                tree.entering[found] = edge
                found += 1
            progress.position, progress.clean = (progress.position + 1) % turn, progress.clean + 1
        for edge in tree.entering[:found]:
            if tree.edges[edge].direction != 0 and _pivot(tree, edge):
                progress.clean = 0
        progress.block += 1
    for port in range(first_port, len(tree.nodes) - 1):
        _potential(tree, port)
    return progress.clean >= turn


@inner
def _potential(tree: _Tree, node: int) -> float:
    nodes, block, depth = tree.nodes, tree.progress[0].block, 0
    while nodes[node].cached < block:
        tree.path[depth] = node
        node, depth = nodes[node].parent, depth + 1
    potential = nodes[node].potential
    tree.progress[0].work += 1 + depth
    while depth > 0:
        depth -= 1
        below = nodes[tree.path[depth]]
        potential += below.step
        below.potential, below.cached = potential, block
    return potential


@inner
def _best_edge_of(tree: _Tree, request: int) -> int:
    """The edge of a request, or of its slots, with the most negative reduced cost; −1 if there is none."""
    edges, price = tree.edges, _potential(tree, request)
    best, least = -1, -PRICE_TIE * abs(price)
    if edges[request].direction * (edges[request].cost - price) < least:
        best, least = request, edges[request].cost - price
    for slot in range(tree.first_slot[request], tree.first_slot[request + 1]):
        number = slot - tree.first_slot[0]
        if tree.first_arc[number] == tree.first_arc[number + 1]:
            continue
        slot_price = _potential(tree, slot)
        cheapest, saving = -1, -PRICE_TIE * abs(slot_price)
        for arc in range(tree.first_arc[number], tree.first_arc[number + 1]):
            if edges[arc].cost >= slot_price:  # arcs are in order of cost, and no optimal price is negative
                break
            reduced = edges[arc].cost + _potential(tree, edges[arc].head) - slot_price
            if reduced < saving and edges[arc].direction != 0:
                cheapest, saving = arc, reduced
        if cheapest >= 0 and _is_unused_leaf(tree, slot):  # it can move without a pivot
            edges[tree.nodes[slot].edge].direction, edges[cheapest].direction = 1, 0
            _attach(tree, slot, edges[cheapest].head, cheapest)
            slot_price = tree.nodes[slot].potential = slot_price + saving
        elif cheapest >= 0 and saving < least:
            best, least = cheapest, saving
        reduced = edges[slot].direction * (edges[slot].cost + slot_price - price)
        if reduced < least:
            best, least = slot, reduced
    return best


@inner
def _is_unused_leaf(tree: _Tree, slot: int) -> bool:
    """An unused slot has children only if rounding has left a second, empty arc in the tree."""
    if tree.edges[slot].direction <= 0:
        return False
    number, in_tree = slot - tree.first_slot[0], 0
    for arc in range(tree.first_arc[number], tree.first_arc[number + 1]):
        in_tree += tree.edges[arc].direction == 0
    return in_tree == 1


@inner
def _attach(tree: _Tree, node: int, parent: int, index: int) -> None:
    edge, child = tree.edges[index], tree.nodes[node]
    child.parent, child.edge, child.step = parent, index, edge.cost if edge.tail == node else -edge.cost


@inner
def _pivot(tree: _Tree, index: int) -> bool:
    """Send flow round the cycle that an edge closes. False if earlier pivots have made that no saving.

    The flow goes over the edge from `source` to `target`, up the tree to the `apex`, and down to `source`.
    """
    nodes, edges, entering = tree.nodes, tree.edges, tree.edges[index]
    source, target = (
        (entering.tail, entering.head) if entering.direction > 0 else (entering.head, entering.tail)
    )
    apex = _common_ancestor(tree, source, target)
    cost, size = entering.direction * entering.cost, abs(entering.cost)
    amount, leaving, leaves_upwards = entering.limit, -1, False
    for upwards in range(2):
        node = target if upwards else source
        while node != apex:
            edge, step = edges[nodes[node].edge], nodes[node].step
            cost, size = cost + (step if upwards else -step), size + abs(step)
            room = edge.limit - edge.flow if (edge.tail == node) == upwards else edge.flow
            # Of several that block, the last from the apex leaves. That keeps the tree strongly feasible.
            if room < amount or (upwards and room == amount):
                amount, leaving, leaves_upwards = room, node, upwards == 1
            node = nodes[node].parent
    if cost >= -PATH_ROUNDING * size:
        return False
    if amount > 0:
        entering.flow += entering.direction * amount
        for upwards in range(2):
            node = target if upwards else source
            while node != apex:
                edge = edges[nodes[node].edge]
                edge.flow += amount if (edge.tail == node) == upwards else -amount
                node = nodes[node].parent
    if leaving < 0:
        entering.direction = -entering.direction
        return True
    edge = edges[nodes[leaving].edge]
    is_full = (edge.tail == leaving) == leaves_upwards
    edge.direction, edge.flow, entering.direction = -1 if is_full else 1, edge.limit if is_full else 0.0, 0
    # Reverse the path from the entering edge to the leaving one.
    node, parent = (target, source) if leaves_upwards else (source, target)
    while parent != leaving:
        next_node, next_index = nodes[node].parent, nodes[node].edge
        _attach(tree, node, parent, index)
        node, parent, index = next_node, node, next_index
    return True


@inner
def _common_ancestor(tree: _Tree, one: int, other: int) -> int:
    nodes, progress = tree.nodes, tree.progress[0]
    progress.pivots += 1
    while one < 0 or nodes[one].visited != progress.pivots:
        if one >= 0:
            nodes[one].visited = progress.pivots
            one = nodes[one].parent
        one, other = other, one
        progress.work += 3
    return one
