"""A valid routing in one pass, for when there is no time for the best one."""

import numpy as np

from popray.cdn.flow.demand import Demand
from popray.common.arrays import Floats, Longs
from popray.common.compiled import kernel


def route_greedily(demand: Demand) -> tuple[Floats, Floats]:
    """The MB on each arc, and each request's unserved MB. Those dearest to leave unserved go first."""
    sent, left = np.zeros(len(demand.arcs)), demand.needs["volume"][:-1].copy()
    order = np.argsort(-demand.needs["unserved"][:-1], kind="stable")
    _fill(demand, order, demand.capacity.copy(), sent, left)
    return sent, left


@kernel
def _fill(demand: Demand, order: Longs, spare: Floats, sent: Floats, left: Floats) -> None:
    for request in order:
        for slot in range(demand.needs[request].first_slot, demand.needs[request + 1].first_slot):
            room = min(left[request], demand.slots[slot].limit)
            for arc in range(demand.slots[slot].first_arc, demand.slots[slot + 1].first_arc):
                sent[arc] = min(room, spare[demand.arcs[arc].port])
                spare[demand.arcs[arc].port] -= sent[arc]
                left[request] -= sent[arc]
                room -= sent[arc]
