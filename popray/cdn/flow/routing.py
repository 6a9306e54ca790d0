"""Solving a subproblem's flow, starting from those of the master's deliveries that it still can make."""

from typing import NamedTuple

import numpy as np

from popray.cdn.flow.demand import Demand
from popray.cdn.flow.simplex import (
    SLICE,
    Tree,
    add_arc,
    add_slot,
    improve,
    new_tree,
    port_prices,
    send,
    settle,
)
from popray.cdn.model.tolerances import FLOW_ROUNDING
from popray.common.arrays import Flags, Floats, Ints
from popray.common.budget import UNLIMITED, Budget
from popray.common.compiled import kernel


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


def solve_flow(demand: Demand, open_arcs: Flags, budget: Budget = UNLIMITED) -> Routing:
    """The cheapest flow over the open arcs, or a valid one if the budget expires."""
    needs, usable = demand.needs[:-1], open_arcs & (demand.capacity > 0)[demand.arcs["port"]]
    slots, arcs = len(demand.slots) - 1, int(np.count_nonzero(usable))
    tree = new_tree(needs["volume"], needs["unserved"], demand.capacity, slots, arcs)
    # What is left out gets the root's number, which no edge has.
    slot_edge, arc_edge = np.full(slots, tree.root, np.int32), np.full(len(usable), tree.root, np.int32)
    _add_all(demand, usable, tree, slot_edge, arc_edge)
    settle(tree)
    while not (is_optimal := improve(tree, SLICE)) and not budget.expired:
        pass
    flow, first_arc = tree.edges["flow"], demand.slots["first_arc"]
    taken, unserved = flow[slot_edge], flow[: tree.requests].copy()
    port_price = port_prices(tree)
    value = np.where(usable, demand.arcs["cost"] + port_price[demand.arcs["port"]], np.inf)
    slot_price = np.minimum.reduceat(np.append(value, np.inf), first_arc)[:-1]
    slot_price[np.diff(first_arc) == 0] = np.inf
    # Where a request just fills its slots, the tree may give it a higher price: as valid, but less useful.
    crumb = FLOW_ROUNDING * needs["volume"]
    paid = np.where(taken > crumb[demand.need_of_slot()], demand.slots["wait"][:-1] + slot_price, -np.inf)
    request_price = np.maximum.reduceat(np.append(paid, -np.inf), demand.needs["first_slot"])[:-1]
    request_price = np.where(
        (unserved > crumb) | (request_price == -np.inf), needs["unserved"], request_price
    )
    cost = float(np.einsum("e,e", tree.edges["cost"], flow))
    routing = Routing(
        flow[arc_edge], taken, unserved, port_price, slot_price, request_price, cost, is_optimal
    )
    if (unusable := open_arcs & ~usable).any():
        _price_empty_ports(demand, unusable, routing)
    return routing


@kernel
def _add_all(demand: Demand, usable: Flags, tree: Tree, slot_edge: Ints, arc_edge: Ints) -> None:
    for request in range(tree.requests):
        need = demand.needs[request]
        for index in range(need.first_slot, demand.needs[request + 1].first_slot):
            slot = demand.slots[index]
            for arc in range(slot.first_arc, demand.slots[index + 1].first_arc):
                if usable[arc]:
                    if slot_edge[index] == tree.root:
                        slot_edge[index] = add_slot(
                            tree, request, slot.period, slot.wait, slot.limit, need.volume
                        )
                    node, given = tree.edges[slot_edge[index]].head, demand.arcs[arc]
                    arc_edge[arc] = add_arc(tree, node, given.port, given.cost, -1)
                    send(tree, slot_edge[index], arc_edge[arc], given.flow)


def _price_empty_ports(demand: Demand, unusable: Flags, routing: Routing) -> None:
    """Give each port without capacity the least price at which no slot would gain by its unusable arc."""
    arcs, slot = demand.arcs[unusable], demand.slot_of_arc()[unusable]
    need = demand.need_of_slot()[slot]
    would_pay = np.minimum(routing.slot_price[slot], routing.request_price[need] - demand.slots["wait"][slot])
    np.maximum.at(routing.port_price, arcs["port"], would_pay - arcs["cost"])
    np.minimum.at(routing.slot_price, slot, arcs["cost"] + routing.port_price[arcs["port"]])
