"""The primal network simplex method. Its flow is valid at every step, and its graph can grow meanwhile.

The spanning tree is stored as parent pointers only. In a congested network a pivot changes the potentials of
thousands of nodes, few of which are read before the next pivot. So a potential is computed when it is needed,
by walking towards the root, and cached until the next pivot. Pivots are chosen in blocks, which share the
cache.

The nodes are the requests, the ports, the root and the slots, in that order. A request's edge to the root
(not served), and a port's, have the number of that node. A request has a linked list of its edges to slots,
and a slot has one of its arcs to ports, cheapest first.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.tolerances import FLOW_ROUNDING, PATH_ROUNDING, PRICE_TIE
from popray.common.arrays import Floats, Ints, Longs, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record

_NODE = record(
    parent="i4",
    edge="i4",  # to its parent
    first="i4",  # edge of its list; 0 if that is empty
    period="i4",  # of a slot
    visited="i8",  # the latest search for a cycle that passed it
    cached="i8",  # the count of `changes` when `potential` was computed
    potential="f8",  # the cost of a MB along the tree to the root
    step="f8",  # the cost of a MB to its parent
)
# `direction` is +1 for an edge outside the tree that is empty, −1 for one that is full, and 0 in the tree.
_EDGE = record(tail="i4", head="i4", next="i4", direction="i4", cost="f8", limit="f8", flow="f8")
_PROGRESS = record(
    position="i8",  # the request or port to price next
    clean="i8",  # how many have been priced since the last pivot
    searches="i8",
    changes="i8",  # of the tree, from 1
    saved="f8",  # by them
    work="i8",
    nodes="i8",  # in use
    edges="i8",
)
_BLOCK = 16  # pivots that are chosen from one set of potentials
SLICE = 3e6  # work between checks of the clock


@by_reference
class Tree(NamedTuple):
    nodes: Records
    edges: Records
    requests: int
    root: int
    progress: Records  # [1]
    path: Ints  # scratch
    entering: Longs  # the edges of the current block


def new_tree(volume: Floats, unserved: Floats, capacity: Floats, slots: int, arcs: int) -> Tree:
    """Nothing is served, and there is room for so many slots and arcs.

    No arc may lead to a port without capacity. Then every node can send more to the root, which rules out
    cycling.
    """
    requests, root = len(volume), len(volume) + len(capacity)
    nodes, edges = np.zeros(root + 1 + slots, _NODE), np.zeros(root + 1 + slots + arcs, _EDGE)
    nodes["edge"][:root] = edges["tail"][:root] = np.arange(root)
    nodes["parent"][:root] = edges["head"][:root] = root
    nodes["step"][:requests] = edges["cost"][:requests] = unserved
    edges["flow"][:requests] = volume
    edges["limit"][:requests] = np.inf
    edges["limit"][requests:root] = capacity
    nodes["parent"][root], nodes["cached"][root] = -1, np.iinfo(np.int64).max
    progress = np.zeros(1, _PROGRESS)
    progress["changes"], progress["nodes"], progress["edges"] = 1, root + 1, root + 1
    return Tree(
        nodes, edges, requests, root, progress, np.empty(len(nodes), np.int32), np.empty(_BLOCK, np.int64)
    )


def grown(tree: Tree) -> Tree:
    """The same tree, with room for half as many slots and arcs again."""
    nodes, edges = (np.append(old, np.zeros(len(old) // 2, old.dtype)) for old in (tree.nodes, tree.edges))
    return tree._replace(nodes=nodes, edges=edges, path=np.empty(len(nodes), np.int32))


@inner
def has_room(tree: Tree, slots: int) -> bool:
    """For so many more slots, with an arc each."""
    progress = tree.progress[0]
    return progress.nodes + slots <= len(tree.nodes) and progress.edges + 2 * slots <= len(tree.edges)


@inner
def add_slot(tree: Tree, request: int, period: int, wait: float, limit: float, volume: float) -> int:
    """Returns the edge to it. It must get an arc before the next pivot.

    A limit that the request's whole `volume` fits is left out, since it would only cause degenerate pivots.
    """
    slot = tree.progress[0].nodes
    tree.progress[0].nodes += 1
    tree.nodes[slot].period = period
    return _add_edge(tree, -1, request, slot, wait, limit if limit < volume else np.inf)


@inner
def add_arc(tree: Tree, slot: int, port: int, cost: float, spare: int) -> int:
    """Returns the new edge. It takes the place of the slot's unused arc `spare`, unless that is −1."""
    index = _add_edge(tree, spare, slot, tree.requests + port, cost, np.inf)
    if tree.nodes[slot].edge == 0:
        tree.edges[index].direction = 0
        _attach(tree, slot, tree.requests + port, index)
    return index


@inner
def _add_edge(tree: Tree, index: int, tail: int, head: int, cost: float, limit: float) -> int:
    edges = tree.edges
    if index < 0:
        index = tree.progress[0].edges
        tree.progress[0].edges += 1
    before, after, other = 0, 0, tree.nodes[tail].first
    while other > 0:  # find its place, and unlink what was stored at `index`
        following = edges[other].next
        if other == index:
            if after > 0:
                edges[after].next = following
            else:
                tree.nodes[tail].first = following
        else:
            before, after = other if edges[other].cost <= cost else before, other
        other = following
    edge = edges[index]
    edge.tail, edge.head, edge.cost, edge.limit, edge.flow, edge.direction = tail, head, cost, limit, 0.0, 1
    if before > 0:
        edge.next, edges[before].next = edges[before].next, index
    else:
        edge.next, tree.nodes[tail].first = tree.nodes[tail].first, index
    return index


@inner
def send(tree: Tree, entry: int, arc: int, amount: float) -> None:
    """Before any pivot, serve as much of an amount as fits through a slot and an arc.

    `settle` must follow the last. Each port keeps a little room, so that it can send more to the root.
    """
    edges = tree.edges
    unserved, port = edges[edges[entry].tail], edges[edges[arc].head]
    room = min(edges[entry].limit - edges[entry].flow, port.limit * (1 - FLOW_ROUNDING) - port.flow)
    amount = max(0.0, min(amount, room, unserved.flow))
    unserved.flow -= amount
    for edge in (edges[entry], edges[arc], port):
        edge.flow += amount
    tree.progress[0].saved += amount * (unserved.cost - edges[entry].cost - edges[arc].cost)


@kernel
def settle(tree: Tree) -> None:
    """Bring each edge that carries flow into the tree or to a bound, in the direction that costs no more."""
    for index in range(tree.root + 1, tree.progress[0].edges):
        edge = tree.edges[index]
        if edge.direction > 0 and edge.flow > 0:
            if edge.flow >= edge.limit * (1 - FLOW_ROUNDING):
                edge.direction = -1
            elif not pivot(tree, index, False):
                edge.direction = -1
                pivot(tree, index, True)


@kernel
def improve(tree: Tree, work: float) -> bool:
    """Price the requests and the ports in turn, and pivot. True once a whole turn finds no pivot."""
    progress, turn = tree.progress[0], tree.root
    pause = progress.work + work
    while progress.clean < turn and progress.work < pause:
        found = 0
        while found < _BLOCK and progress.clean < turn:
            edge = progress.position
            if edge < tree.requests:
                edge = _best_edge_of(tree, edge)
            elif tree.edges[edge].direction * potential(tree, edge) <= 0:
                edge = -1
            if edge >= 0:
                tree.entering[found] = edge
                found += 1
            progress.position, progress.clean = (progress.position + 1) % turn, progress.clean + 1
        for edge in tree.entering[:found]:
            if tree.edges[edge].direction != 0 and pivot(tree, edge, False):
                progress.clean = 0
    return progress.clean >= turn


def port_prices(tree: Tree) -> Floats:
    _price_ports(tree)
    return np.maximum(0.0, tree.nodes["potential"][tree.requests : tree.root])


@kernel
def _price_ports(tree: Tree) -> None:
    for port in range(tree.requests, tree.root):
        potential(tree, port)


@inner
def potential(tree: Tree, node: int) -> float:
    nodes, changes, depth = tree.nodes, tree.progress[0].changes, 0
    while nodes[node].cached < changes:
        tree.path[depth] = node
        node, depth = nodes[node].parent, depth + 1
    found = nodes[node].potential
    tree.progress[0].work += 1 + depth
    while depth > 0:
        depth -= 1
        below = nodes[tree.path[depth]]
        found += below.step
        below.potential, below.cached = found, changes
    return found


@inner
def _best_edge_of(tree: Tree, request: int) -> int:
    """The edge of a request, or of its slots, with the most negative reduced cost; −1 if there is none."""
    edges, price = tree.edges, potential(tree, request)
    best, least = -1, -PRICE_TIE * abs(price)
    if edges[request].direction * (edges[request].cost - price) < least:
        best, least = request, edges[request].cost - price
    entry = tree.nodes[request].first
    while entry > 0:
        slot, is_unused = edges[entry].head, edges[entry].direction > 0
        arc = tree.nodes[slot].first
        if not is_unused or edges[entry].cost + edges[arc].cost < price:  # no optimal price is negative
            slot_price = potential(tree, slot)
            cheapest, saving = -1, -PRICE_TIE * abs(slot_price)
            while arc > 0 and edges[arc].cost < slot_price:
                reduced = edges[arc].cost + potential(tree, edges[arc].head) - slot_price
                if reduced < saving and edges[arc].direction != 0:
                    cheapest, saving = arc, reduced
                arc = edges[arc].next
            if cheapest >= 0 and is_unused and move_leaf(tree, slot, cheapest):
                slot_price += saving
            elif cheapest >= 0 and saving < least:
                best, least = cheapest, saving
            reduced = edges[entry].direction * (edges[entry].cost + slot_price - price)
            if reduced < least:
                best, least = entry, reduced
        entry = edges[entry].next
    return best


@inner
def move_leaf(tree: Tree, slot: int, index: int) -> bool:
    """Hang an unused slot on another arc, without a pivot. False if rounding has left it a child."""
    edges, arc, in_tree = tree.edges, tree.nodes[slot].first, 0
    while arc > 0:
        arc, in_tree = edges[arc].next, in_tree + (edges[arc].direction == 0)
    if in_tree == 1:
        edges[tree.nodes[slot].edge].direction = 1
        edges[index].direction = 0
        _attach(tree, slot, edges[index].head, index)
        tree.nodes[slot].cached = 0
    return in_tree == 1


@inner
def _attach(tree: Tree, node: int, parent: int, index: int) -> None:
    edge, child = tree.edges[index], tree.nodes[node]
    child.parent, child.edge, child.step = parent, index, edge.cost if edge.tail == node else -edge.cost


@inner
def pivot(tree: Tree, index: int, is_forced: bool) -> bool:
    """Send flow round the cycle that an edge closes. False if that saves nothing, and is not forced.

    The flow goes over the edge from `source` to `target`, up the tree to the `apex`, and down to `source`.
    """
    nodes, edges, entering = tree.nodes, tree.edges, tree.edges[index]
    source, target = (
        (entering.tail, entering.head) if entering.direction > 0 else (entering.head, entering.tail)
    )
    apex = _common_ancestor(tree, source, target)
    cost, size = entering.direction * entering.cost, abs(entering.cost)
    amount = entering.limit - entering.flow if entering.direction > 0 else entering.flow
    leaving, leaves_upwards = -1, False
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
    if cost >= -PATH_ROUNDING * size and not is_forced:
        return False
    tree.progress[0].changes += 1
    if amount > 0:
        tree.progress[0].saved -= cost * amount
        entering.flow += entering.direction * amount
        for upwards in range(2):
            node = target if upwards else source
            while node != apex:
                edge = edges[nodes[node].edge]
                edge.flow += amount if (edge.tail == node) == upwards else -amount
                node = nodes[node].parent
    if leaving < 0:
        entering.flow = entering.limit if entering.direction > 0 else 0.0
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
def _common_ancestor(tree: Tree, one: int, other: int) -> int:
    nodes, progress = tree.nodes, tree.progress[0]
    progress.searches += 1
    while one < 0 or nodes[one].visited != progress.searches:
        if one >= 0:
            nodes[one].visited = progress.searches
            one = nodes[one].parent
        one, other = other, one
        progress.work += 3
    return one
