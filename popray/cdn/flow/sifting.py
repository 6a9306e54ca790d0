"""Sifting: nearly optimal starting prices, for a flow in which each port carries very many small requests.

A shortest path moves one request but scans all the others on its way, although few are close to moving. So
sifting fixes the rest in place, solves the flow of those few, and moves the prices by a limited step. This
only saves time: `balance` is exact from any starting prices.
"""

import numpy as np

from popray.cdn.flow.assignment import assign_all
from popray.cdn.flow.balance import balance
from popray.cdn.flow.demand import Demand
from popray.cdn.flow.graph import Flow, build_flow
from popray.cdn.flow.results import port_prices
from popray.common.arrays import Flags, Floats, Ints, Longs, concatenated_ranges
from popray.common.compiled import kernel

_CROWDED = 64  # requests per used port, above which sifting pays
_LOOSE = 32  # requests that may move in one step, per congested port
_STEPS = 60
_WORK = 3e7  # in one step


def assigned_flow(demand: Demand, open_arcs: Flags) -> Flow:
    """A flow with every request assigned, ready to be balanced."""
    if len(demand.needs) > _CROWDED * len(demand.servers):
        demand = demand._replace(price=sifted_prices(demand, open_arcs))
    flow = build_flow(demand, open_arcs)
    assign_all(flow)
    return flow


def sifted_prices(demand: Demand, open_arcs: Flags) -> Floats:
    needs, price = len(demand.needs) - 1, demand.price
    port, amount = np.empty(len(demand.slots) - 1, np.int32), np.empty(len(demand.slots) - 1)
    regret, paid = np.empty(needs), np.empty(needs)
    for _ in range(_STEPS):
        _choose(demand, open_arcs, price, port, amount, np.full(len(price), True), regret, paid)
        load = np.bincount(port, amount, len(price) + 1)[:-1]
        is_short = (load > demand.capacity) | (price > 0)
        count = _LOOSE * np.count_nonzero(is_short)
        if count == 0 or needs < _CROWDED * np.count_nonzero(load) or 3 * count > needs:
            break
        _choose(demand, open_arcs, price, port, amount, is_short, regret, paid)
        loose = np.sort(np.argpartition(regret, count)[:count])
        loose = loose[regret[loose] < np.inf]
        if len(loose) == 0:
            break
        reach = regret[loose].max()
        part, arcs, slots = _part(demand, loose)
        part.needs["unserved"][:-1] = np.minimum(part.needs["unserved"][:-1], paid[loose] + 2 * reach)
        held = load - np.bincount(port[slots], amount[slots], len(price) + 1)[:-1]
        flow = build_flow(
            part._replace(capacity=np.maximum(0.0, demand.capacity - held), price=price), open_arcs[arcs]
        )
        assign_all(flow)
        balance(flow, np.inf, _WORK)
        step = np.clip(port_prices(flow) - price, -2 * reach, 2 * reach)
        price = price + step
        if np.abs(step).max() <= 0.5 * reach:
            break
    return price


def _part(demand: Demand, needs: Longs) -> tuple[Demand, Longs, Longs]:
    """The demand of these requests alone, and the indexes of its arcs and slots in the whole."""
    first_slot, first_arc = demand.needs["first_slot"], demand.slots["first_arc"]
    slots = concatenated_ranges(first_slot[needs], first_slot[needs + 1])
    arcs = concatenated_ranges(first_arc[slots], first_arc[slots + 1])
    part = demand._replace(
        needs=demand.needs[np.append(needs, -1)],
        slots=demand.slots[np.append(slots, -1)],
        arcs=demand.arcs[arcs],
    )
    part.needs["first_slot"] = np.append(0, np.cumsum(first_slot[needs + 1] - first_slot[needs]))
    part.slots["first_arc"] = np.append(0, np.cumsum(first_arc[slots + 1] - first_arc[slots]))
    return part, arcs, slots


@kernel
def _choose(
    demand: Demand,
    open_arcs: Flags,
    price: Floats,
    port: Ints,
    amount: Floats,
    is_short: Flags,
    regret: Floats,
    paid: Floats,
) -> None:
    """Fill in each slot's port and MB, assuming that no request is late.

    Also each request's highest price per MB, and its regret: how far prices must move before it enters or
    leaves a congested port.
    """
    for request in range(len(regret)):
        need, end = demand.needs[request], demand.needs[request + 1].first_slot
        left, regret[request], paid[request] = need.volume, np.inf, -np.inf
        for slot in range(need.first_slot, end):
            amount[slot], wait = min(left, demand.slots[slot].limit), demand.slots[slot].wait
            left -= amount[slot]
            best = second = (
                need.unserved if left > 0 or slot + 1 == end else demand.slots[slot + 1].wait
            ) - wait
            chosen, runner_up = len(price), len(price)
            for index in range(demand.slots[slot].first_arc, demand.slots[slot + 1].first_arc):
                arc = demand.arcs[index]
                cost = arc.cost + price[arc.port] if open_arcs[index] else np.inf
                if cost < best:
                    second, runner_up, best, chosen = best, chosen, cost, arc.port
                elif cost < second:
                    second, runner_up = cost, arc.port
            port[slot] = chosen
            if amount[slot] > 0:
                paid[request] = max(paid[request], wait + best)
                if (chosen < len(price) and is_short[chosen]) or (
                    runner_up < len(price) and is_short[runner_up]
                ):
                    regret[request] = min(regret[request], second - best)
