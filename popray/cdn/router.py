"""The best deliveries for a whole placement, exactly.

The flow starts with each request's nearest holders and the periods in which it is due. Its prices then
show which requests might do better with a farther holder or a later period. Those are offered more,
and the flow is solved again from the prices it had, until there are none.
"""

from collections.abc import Callable

import numpy as np

from popray.arrays import Flags, Floats
from popray.cdn.flow.balance import UNFINISHED, balance
from popray.cdn.flow.graph import Flow, build_flow
from popray.cdn.flow.greedy import route_greedily
from popray.cdn.flow.reading import arc_flows, port_prices, rerouted
from popray.cdn.flow.seating import seat_all
from popray.cdn.master import Master, build_master
from popray.cdn.model import Model
from popray.cdn.plan import Deliveries
from popray.cdn.subproblem.demand import AMPLE, Demand, Scope, build_demand

_SLICE = 5e6  # work between returns to Python, which lets Ctrl-C through


def route_placement(model: Model, held: Flags, out_of_time: Callable[[], bool] = lambda: False) -> Master:
    """The master with the best deliveries for a valid placement, or with fair ones if time runs out."""
    return _route(model, build_master(model, held), out_of_time)


def reroute(model: Model, master: Master, out_of_time: Callable[[], bool]) -> Master:
    """The same, from a master's prices, and never dearer than that master."""
    routed = _route(model, master, out_of_time)
    return routed if routed.cost[0] < master.cost[0] else master


def _route(model: Model, master: Master, out_of_time: Callable[[], bool]) -> Master:
    master = master._replace(price=master.price.copy())
    requests = np.flatnonzero(model.requests["on_time"]).astype(np.int32)
    scope = Scope(
        requests, np.full(len(requests), 2 * AMPLE, np.int32), np.zeros(len(requests), np.int32), 0, 0
    )
    demand, greedy = _widen_until_served(model, master, scope, out_of_time)
    fallback = demand, greedy
    while (flow := _solve(demand, out_of_time)) is not None:
        master.price[demand.servers] = port_prices(flow).reshape(-1, model.periods)
        fallback = demand, arc_flows(flow)
        farther, later = _wanting(demand, flow)
        if not (farther.any() or later.any()) or out_of_time():
            break
        demand = _widen(model, master, scope, farther, later)
    demand, sent = fallback
    demand.arcs["flow"] = 0.0  # so that every request counts as rerouted
    shares = rerouted(demand, sent, model.periods)[1]
    result = build_master(model, master.held, Deliveries(*(shares[name] for name in Deliveries._fields)))
    result.price[:] = master.price
    return result


def _widen_until_served(
    model: Model, master: Master, scope: Scope, out_of_time: Callable[[], bool]
) -> tuple[Demand, Floats]:
    """Greedy passes find most of the requests that need more, at a fraction of the cost of a flow."""
    demand = build_demand(model, master, np.empty(0, np.int32), scope)
    while True:
        sent, left = route_greedily(demand)
        short = left > 1e-9 * demand.needs["volume"][:-1]
        bounded = np.zeros(len(short), np.bool_)
        bounded[_owners(demand)[demand.slots["beyond"][:-1] < np.inf]] = True
        farther, later = short & bounded, short & (demand.needs["later"][:-1] < np.inf)
        if not (farther.any() or later.any()) or out_of_time():
            return demand, sent
        demand = _widen(model, master, scope, farther, later)


def _widen(model: Model, master: Master, scope: Scope, farther: Flags, later: Flags) -> Demand:
    scope.reach[farther] *= 4
    scope.lateness[later] = 3 * scope.lateness[later] + 2
    return build_demand(model, master, np.empty(0, np.int32), scope)


def _solve(demand: Demand, out_of_time: Callable[[], bool]) -> Flow | None:
    flow = build_flow(demand, np.ones(len(demand.arcs), np.bool_))
    seat_all(flow)
    while balance(flow, np.inf, _SLICE) == UNFINISHED:
        if out_of_time():
            return None
    return flow


def _owners(demand: Demand) -> np.ndarray:
    return np.repeat(np.arange(len(demand.needs) - 1), np.diff(demand.needs["first_slot"]))


def _wanting(demand: Demand, flow: Flow) -> tuple[Flags, Flags]:
    """The requests that would pay for a holder, and for a period, that they were not offered."""
    slots, price, owner = demand.slots[:-1], flow.nodes["price"], _owners(demand)
    of_request, of_slot = price[: flow.first_slot], price[flow.first_slot : flow.first_port]
    would_pay = np.minimum(of_slot, of_request[owner] - slots["wait"])
    farther = np.zeros(len(of_request), np.bool_)
    farther[owner[would_pay > slots["beyond"] * (1 + 1e-10)]] = True
    return farther, of_request > demand.needs["later"][:-1] * (1 + 1e-10)
