"""The best deliveries for a whole placement, exactly.

The flow starts with each request's nearest holders and the periods in which it is due. Its prices then
show which requests might do better with a farther holder or a later period. Those are offered more,
and the flow is solved again from the prices it had, until there are none.
"""

from collections.abc import Callable

import numpy as np

from popray.arrays import Flags, Ints, Records
from popray.cdn.flow.balance import UNFINISHED, balance
from popray.cdn.flow.graph import Flow, build_flow, port_prices, rerouted
from popray.cdn.flow.seating import seat_all
from popray.cdn.master import Master, build_master
from popray.cdn.model import Model
from popray.cdn.plan import Deliveries
from popray.cdn.subproblem.demand import AMPLE, Demand, Scope, build_demand

_SLICE = 5e6  # work between returns to Python, which lets Ctrl-C through


def route_placement(model: Model, held: Flags) -> Master:
    """The master with the best deliveries for a valid placement."""
    routed = reroute(model, build_master(model, held), lambda: False)
    assert routed is not None
    return routed


def reroute(model: Model, master: Master, out_of_time: Callable[[], bool]) -> Master | None:
    """A master with the same placement and the best deliveries, or None if time runs out first."""
    requests = np.flatnonzero(model.requests["on_time"]).astype(np.int32)
    routed = best_shares(model, master, requests, out_of_time)
    if routed is None:
        return None
    shares, price = routed
    result = build_master(model, master.held, Deliveries(*(shares[name] for name in Deliveries._fields)))
    result.price[:] = price
    return result


def best_shares(
    model: Model, master: Master, requests: Ints, out_of_time: Callable[[], bool]
) -> tuple[Records, np.ndarray] | None:
    """The best shares for some requests, in the bandwidth that the others leave, and its prices."""
    master = master._replace(price=master.price.copy())
    reach, lateness = np.full(len(requests), 2 * AMPLE, np.int32), np.zeros(len(requests), np.int32)
    while True:
        demand = build_demand(model, master, np.empty(0, np.int32), Scope(requests, reach, lateness, 0, 0))
        flow = build_flow(demand, np.ones(len(demand.arcs), np.bool_))
        seat_all(flow)
        while balance(flow, np.inf, _SLICE) == UNFINISHED:
            if out_of_time():
                return None
        master.price[demand.servers] = port_prices(flow).reshape(-1, model.periods)
        farther, later = _wanting(demand, flow)
        if not (farther.any() or later.any()):
            demand.arcs["flow"] = 0.0  # so that every request counts as rerouted
            return rerouted(demand, flow, model.periods)[1], master.price
        if out_of_time():
            return None
        reach[farther] *= 4
        lateness[later] = 3 * lateness[later] + 2


def _wanting(demand: Demand, flow: Flow) -> tuple[Flags, Flags]:
    """The requests that would pay for a holder, and for a period, that they were not offered."""
    needs, slots, price = demand.needs, demand.slots[:-1], flow.nodes["price"]
    of_request, of_slot = price[: flow.first_slot], price[flow.first_slot : flow.first_port]
    owner = np.repeat(np.arange(len(of_request)), np.diff(needs["first_slot"]))
    would_pay = np.minimum(of_slot, of_request[owner] - slots["wait"])
    farther = np.zeros(len(of_request), np.bool_)
    farther[owner[would_pay > slots["beyond"] * (1 + 1e-10)]] = True
    return farther, of_request > needs["later"][:-1] * (1 + 1e-10)
