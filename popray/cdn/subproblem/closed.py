"""The paper's closed subproblem: shares move only among its own servers."""

import numpy as np

from popray.cdn.flow.demand import Demand
from popray.cdn.solution.master import SHARE
from popray.common.arrays import Records, group_starts


def close(demand: Demand, own: int, periods: int) -> tuple[Demand, Records]:
    """Split off the shares of outside servers, which stay fixed. Returns the remaining demand, and them."""
    needs, slots, arcs = demand.needs.copy(), demand.slots.copy(), demand.arcs
    slot = demand.slot_of_arc()
    outside = arcs["port"] >= own * periods
    need = np.searchsorted(needs["first_slot"], slot[outside], side="right") - 1
    flow = arcs["flow"][outside]

    fixed = np.zeros(len(flow), SHARE)
    place, fixed["period"] = np.divmod(arcs["port"][outside], periods)
    fixed["request"], fixed["server"] = needs["request"][need], demand.servers[place]
    fixed["fraction"] = flow / needs["whole"][need]

    needs["volume"] = np.maximum(0.0, needs["volume"] - np.bincount(need, flow, len(needs)))
    slots["limit"] = np.maximum(0.0, slots["limit"] - np.bincount(slot[outside], flow, len(slots)))
    slots["first_arc"] = group_starts(slot[~outside], len(slots) - 1)
    ports = slice(own * periods)
    left = Demand(
        needs, slots, arcs[~outside], demand.servers[:own], demand.capacity[ports], demand.price[ports]
    )
    return left, fixed
