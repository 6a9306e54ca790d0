"""The optimal deliveries for a whole placement, by column generation.

The flow starts with arcs to each request's nearest holders, in the periods in which it is due. Its prices
then show which requests could gain from a farther holder or a later period. Those get more arcs, and the flow
is solved again, until no request could gain.

Periods that no request connects are independent, so a large instance is routed one *span* of periods at a
time. If a request would wait past the end of its span, that span is joined to the next.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.flow.demand import AMPLE, Demand, Scope, build_demand
from popray.cdn.flow.greedy import route_greedily
from popray.cdn.flow.results import rerouted
from popray.cdn.flow.simplex import Routing, solve_flow
from popray.cdn.model.model import Model
from popray.cdn.model.threads import map_in_threads
from popray.cdn.model.tolerances import PRICE_IMPROVEMENT, PRICE_TIE, SEARCH_TOLERANCE
from popray.cdn.solution.master import Master, blank_master, master_of_shares
from popray.common.arrays import Flags, Floats, Ints, Records
from popray.common.budget import UNLIMITED, Budget

_SPAN = 150_000  # the fewest requests in a span


class _Routed(NamedTuple):
    scope: Scope
    shares: Records
    spills: bool  # some request would wait past the span's end


def route_placement(model: Model, held: Flags, budget: Budget = UNLIMITED, threads: int = 1) -> Master:
    """The master with the optimal deliveries for a valid placement, or valid ones if the budget expires."""
    return _route(model, blank_master(model, held), budget, threads)


def reroute(model: Model, master: Master, budget: Budget, threads: int = 1) -> Master:
    """As `route_placement`, starting from a master's arcs. Never dearer than that master."""
    routed = _route(model, master, budget, threads)
    return routed if routed.cost[0] < master.cost[0] else master


def _route(model: Model, master: Master, budget: Budget, threads: int) -> Master:
    master = master._replace(price=master.price.copy())
    active = np.flatnonzero(model.requests["due_periods"]).astype(np.int32)
    arrival, ends = model.requests["period"][active], _span_ends(model, master, active)
    reach, late_slots = (
        np.full(len(model.requests), 2 * AMPLE, np.int32),
        np.zeros(len(model.requests), np.int32),
    )
    routed: dict[range, _Routed] = {}

    def route_span(model: Model, span: range, budget: Budget) -> _Routed:
        requests = active[(span.start <= arrival) & (arrival < span.stop)]
        scope = Scope(requests, reach[requests], late_slots[requests], 0, 0, end=span.stop)
        return _route_span(model, master, span, scope, budget)

    while True:
        spans = [range(start, end) for start, end in zip([0, *ends[:-1]], ends, strict=True)]
        new = [span for span in spans if span not in routed]
        routed |= zip(new, map_in_threads(route_span, model, new, budget, threads), strict=True)
        routed = {span: routed[span] for span in spans}
        for scope, _, _ in routed.values():
            reach[scope.requests], late_slots[scope.requests] = scope.reach, scope.late_slots
        ends = [span.stop for span in spans if not routed[span].spills]
        if len(ends) < len(spans) and not budget.expired:
            continue
        shares = np.concatenate([routed[span].shares for span in spans])
        if len(spans) > 1:
            shares = shares[np.argsort(shares["request"], kind="stable")]
        result = master_of_shares(model, master.held, shares)
        result.price[:] = master.price
        mispriced = _mispriced(model, result, late_slots)
        if len(mispriced) == 0 or budget.expired:
            return result
        late_slots[mispriced] = 2
        routed.clear()


def _span_ends(model: Model, master: Master, active: Ints) -> list[int]:
    asked, states = model.requests[["period", "due_periods"]][active], master.request_states[active]
    last = asked["period"] + asked["due_periods"] - 1
    served = states["shares"] > 0
    latest = master.shares["period"][(states["first"] + states["shares"] - 1)[served]]
    last[served] = np.maximum(last[served], latest)
    begun, ended = (
        np.cumsum(np.bincount(period, minlength=model.periods)) for period in (asked["period"], last)
    )
    ends, before = [], 0
    for period in np.flatnonzero(begun == ended).tolist():
        if min(begun[period] - before, len(active) - begun[period]) >= _SPAN:
            ends.append(period + 1)
            before = begun[period]
    return [*ends, model.periods]


def _mispriced(model: Model, master: Master, late_slots: Ints) -> Ints:
    """The requests that fall behind, though the flow had only a lower bound on what that costs."""
    behind = np.flatnonzero(master.request_states["behind"] & (late_slots == 0)).astype(np.int32)
    understated = np.asarray(
        (model.network.farthest > model.network.farthest_bound * (1 + PRICE_TIE)).any(axis=0)
    )
    return behind[understated[model.requests["site"][behind]]]


def _route_span(model: Model, master: Master, span: range, scope: Scope, budget: Budget) -> _Routed:
    """Route one span. Also sets the master's prices in its periods."""
    demand, sent = _widen_until_served(model, master, scope, budget)
    best, spills = demand, False
    while (routing := solve_flow(demand, np.ones(len(demand.arcs), np.bool_), budget)).is_optimal:
        prices = routing.port_price.reshape(-1, model.periods)
        master.price[demand.servers, span.start : span.stop] = prices[:, span.start : span.stop]
        best, sent = demand, routing.sent
        farther, later = _wanting(demand, routing)
        spills = bool((later & _at_end(demand, scope)).any())
        if spills or not (farther.any() or later.any()) or budget.expired:
            break
        demand = _widen(model, master, scope, farther, later)
    best.arcs["flow"] = 0.0  # so that every request counts as rerouted
    return _Routed(scope, rerouted(best, sent, model.periods)[1], spills)


def _widen_until_served(model: Model, master: Master, scope: Scope, budget: Budget) -> tuple[Demand, Floats]:
    """Add arcs until a greedy routing serves what can be served. It is far cheaper than a flow."""
    demand = build_demand(model, master, np.empty(0, np.int32), scope)
    while True:
        sent, left = route_greedily(demand)
        short = left > SEARCH_TOLERANCE * demand.needs["volume"][:-1]
        bounded = np.logical_or.reduceat(
            demand.slots["beyond"][:-1] < np.inf, demand.needs["first_slot"][:-1]
        )
        farther = short & bounded
        later = short & (demand.needs["later"][:-1] < np.inf) & ~_at_end(demand, scope)
        if not (farther.any() or later.any()) or budget.expired:
            return demand, sent
        demand = _widen(model, master, scope, farther, later)


def _at_end(demand: Demand, scope: Scope) -> Flags:
    return demand.slots["period"][demand.needs["first_slot"][1:] - 1] == scope.end - 1


def _widen(model: Model, master: Master, scope: Scope, farther: Flags, later: Flags) -> Demand:
    scope.reach[farther] *= 4
    scope.late_slots[later] = 3 * scope.late_slots[later] + 2
    return build_demand(model, master, np.empty(0, np.int32), scope)


def _wanting(demand: Demand, routing: Routing) -> tuple[Flags, Flags]:
    """Which requests could gain from a holder, and which from a period, that they have no arc to."""
    slots, first, of_request = demand.slots[:-1], demand.needs["first_slot"], routing.request_price
    would_pay = np.minimum(routing.slot_price, of_request[demand.need_of_slot()] - slots["wait"])
    farther = np.logical_or.reduceat(would_pay > slots["beyond"] * (1 + PRICE_IMPROVEMENT), first[:-1])
    return farther, of_request > demand.needs["later"][:-1] * (1 + PRICE_IMPROVEMENT)
