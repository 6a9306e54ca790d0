"""Routing one span of periods by column generation.

The flow starts with arcs to each request's cheapest holders, in the periods in which it is due. Its prices
then show which requests could gain from a farther holder or a later period. Those get more arcs, and the flow
is solved again, until no request could gain.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.flow.demand import AMPLE, Demand, Scope, build_demand
from popray.cdn.flow.greedy import route_greedily
from popray.cdn.flow.results import flow_cost, rerouted
from popray.cdn.flow.simplex import Routing, solve_flow
from popray.cdn.flow.thinning import thinned
from popray.cdn.model.model import Model
from popray.cdn.model.tolerances import PRICE_IMPROVEMENT, SEARCH_TOLERANCE
from popray.cdn.solution.master import Master
from popray.common.arrays import Flags, Floats, Records
from popray.common.budget import Budget

_NEARLY_FULL = 0.9  # of all bandwidth in a period; a farther holder is then no help
_NEARLY_ALL = 3  # where all arcs are at most so many times those listed, one more flow beats several
# A quick routing adds no more arcs once it has done this work, and this much more for each request.
_QUICK_WORK, _QUICK_WORK_PER_REQUEST = 1e8, 300


class RoutedSpan(NamedTuple):
    scope: Scope
    shares: Records
    spills: bool  # some request would wait past the span's end
    price: Floats  # [server, period of the span]


def route_span(
    model: Model, master: Master, span: range, scope: Scope, budget: Budget, quick: bool
) -> RoutedSpan:
    """Also sets the master's prices in the span, and widens the scope as far as was needed."""
    demand, sent = _widen_until_served(model, master, scope, budget, quick)
    best, least, spills = demand, flow_cost(demand, sent), False
    work_left = _QUICK_WORK + _QUICK_WORK_PER_REQUEST * len(scope.requests) if quick else np.inf
    while True:
        routing = solve_flow(demand, np.ones(len(demand.arcs), np.bool_), budget)
        if routing.cost <= least or (routing.is_optimal and not quick):
            best, sent, least = demand, routing.sent, routing.cost
        if not routing.is_optimal:
            break
        prices = master.price[:, span.start : span.stop]
        prices[:] = 0.0
        prices[demand.servers] = routing.port_price.reshape(-1, model.periods)[:, span.start : span.stop]
        farther, later = _wanting(model, master, demand, routing)
        spills, work_left = bool((later & _at_end(demand, scope)).any()), work_left - routing.work
        if spills or not (farther.any() or later.any()) or budget.expired or work_left < 0:
            break
        if _count_all_arcs(model, master, scope) <= _NEARLY_ALL * len(demand.arcs):
            scope.reach[:], scope.late_slots[:] = AMPLE * model.network.stores, model.periods
        demand = _widen(model, master, scope, farther, later)
    best.arcs["flow"] = 0.0  # so that every request counts as rerouted
    shares = rerouted(best, sent, model.periods)[1]
    return RoutedSpan(scope, shares, spills, master.price[:, span.start : span.stop])


def _widen_until_served(
    model: Model, master: Master, scope: Scope, budget: Budget, quick: bool
) -> tuple[Demand, Floats]:
    """Add arcs until a greedy routing serves what can be served. It is far cheaper than a flow.

    A quick routing has its late slots and far arcs from the start, and gets more only once.
    """
    demand = _build(model, master, scope)
    rounds = 1 if quick else np.inf
    while True:
        sent, left = route_greedily(demand)
        short, slots = left > SEARCH_TOLERANCE * demand.needs["volume"][:-1], demand.slots[:-1]
        load = np.bincount(demand.arcs["port"] % model.periods, sent, model.periods)
        has_room = (load < _NEARLY_FULL * model.bandwidth.sum(axis=0))[slots["period"]]
        farther = short & _any_slot(demand, (slots["beyond"] < np.inf) & has_room)
        later = short & (demand.needs["later"][:-1] < np.inf) & ~_at_end(demand, scope)
        if not (farther.any() or later.any()) or budget.expired or rounds == 0:
            return demand, sent
        demand, rounds = _widen(model, master, scope, farther, later), rounds - 1


def _wanting(model: Model, master: Master, demand: Demand, routing: Routing) -> tuple[Flags, Flags]:
    """Which requests could gain from a holder, and which from a period, that they have no arc to."""
    slots, request_price = demand.slots[:-1], routing.request_price
    would_pay = np.minimum(routing.slot_price, request_price[demand.need_of_slot()] - slots["wait"])
    # A holder with no arc costs at least `beyond`, and its bandwidth at least the lowest price in the period.
    lowest = np.where(model.bandwidth > 0, master.price, np.inf).min(axis=0)[slots["period"]]
    farther = _any_slot(demand, would_pay > (slots["beyond"] + lowest) * (1 + PRICE_IMPROVEMENT))
    return farther, request_price > demand.needs["later"][:-1] * (1 + PRICE_IMPROVEMENT)


def _count_all_arcs(model: Model, master: Master, scope: Scope) -> int:
    """One for each request, each period from its arrival, and each holder in that period."""
    replicas = master.replicas[:, : scope.end]
    from_then_on = np.cumsum(replicas[:, ::-1], axis=1)[:, ::-1]
    contents, arrivals = (model.requests[name][scope.requests] for name in ("content", "period"))
    return int(from_then_on[contents, arrivals].sum())


def _any_slot(demand: Demand, flags: Flags) -> Flags:
    return np.logical_or.reduceat(flags, demand.needs["first_slot"][:-1])


def _at_end(demand: Demand, scope: Scope) -> Flags:
    return demand.slots["period"][demand.needs["first_slot"][1:] - 1] == scope.end - 1


def _build(model: Model, master: Master, scope: Scope) -> Demand:
    demand = build_demand(model, master, np.empty(0, np.int32), scope)
    return thinned(demand, np.random.default_rng(0)) if scope.alternatives else demand


def _widen(model: Model, master: Master, scope: Scope, farther: Flags, later: Flags) -> Demand:
    scope.reach[farther] *= 4
    scope.late_slots[later] = 3 * scope.late_slots[later] + 2
    return _build(model, master, scope)
