"""Reading deliveries and prices out of a flow."""

import numpy as np

from popray.cdn.flow.demand import Demand
from popray.cdn.flow.graph import Flow
from popray.cdn.model.tolerances import FLOW_ROUNDING, NEGLIGIBLE_FRACTION
from popray.cdn.solution.master import SHARE
from popray.common.arrays import Floats, Ints, Records


def arc_flows(flow: Flow) -> Floats:
    return flow.edges["flow"][flow.first_arc :].copy()


def port_prices(flow: Flow) -> Floats:
    return np.maximum(0.0, flow.nodes["price"][flow.first_port : -2])


def masters_cost(demand: Demand) -> float:
    """The cost of the master's MB on the arcs, measured as the flow measures its cost."""
    needs, slots, sent = demand.needs, demand.slots[:-1], demand.arcs["flow"]
    saving = (needs["unserved"][demand.need_of_slot()] - slots["wait"])[demand.slot_of_arc()] - demand.arcs[
        "cost"
    ]
    return float((needs["unserved"] * needs["volume"]).sum() - (saving * sent).sum())


def rerouted(demand: Demand, sent: Floats, periods: int) -> tuple[Ints, Records]:
    """The requests whose deliveries differ from the master's, and their new shares. `sent` is MB by arc."""
    needs = demand.needs
    carrying = np.flatnonzero((sent != 0) | (demand.arcs["flow"] != 0))
    slot = np.searchsorted(demand.slots["first_arc"], carrying, side="right") - 1
    owner = np.searchsorted(needs["first_slot"], slot, side="right") - 1
    after = sent[carrying] / needs["whole"][owner]
    before = demand.arcs["flow"][carrying] / needs["whole"][owner]
    changed = np.zeros(len(needs), bool)
    changed[owner[(np.abs(after - before) > NEGLIGIBLE_FRACTION) | (after <= 0)]] = True
    kept = changed[owner] & (after > FLOW_ROUNDING)
    place, period = np.divmod(demand.arcs["port"][carrying[kept]], periods)
    shares = np.zeros(len(place), SHARE)
    shares["request"], shares["server"] = needs["request"][owner[kept]], demand.servers[place]
    shares["period"], shares["fraction"] = period, after[kept]
    return needs["request"][changed], shares
