"""The cheapest deliveries for a whole placement.

Periods that no request connects are independent, so a large instance is routed one *span* of periods at a
time. If a request would wait past the end of its span, that span is joined to the next.
"""

import numpy as np

from popray.cdn.flow.column_generation import RoutedSpan, route_span
from popray.cdn.flow.demand import AMPLE, Scope
from popray.cdn.model.model import Model
from popray.cdn.model.threads import map_in_threads
from popray.cdn.model.tolerances import PRICE_TIE
from popray.cdn.solution.master import Master, blank_master, master_of_shares
from popray.common.arrays import Flags, Floats, Ints
from popray.common.budget import UNLIMITED, Budget

_SPAN = 150_000  # the fewest requests in a span


def route_placement(model: Model, held: Flags, budget: Budget = UNLIMITED, threads: int = 1) -> Master:
    """The master with the optimal deliveries for a valid placement, or valid ones if the budget expires."""
    return _route(
        model, blank_master(model, held), np.zeros(len(model.requests), np.int32), budget, threads, False
    )


def route_quickly(
    model: Model, held: Flags, price: Floats, late_slots: Ints, budget: Budget, threads: int
) -> Master:
    """As `route_placement`, from estimates of the ports' prices and of how late each request may be served.

    In a large overloaded network, it stops a little short of the optimum instead of taking minutes.
    """
    return _route(
        model, blank_master(model, held)._replace(price=price), late_slots.copy(), budget, threads, True
    )


def reroute(model: Model, master: Master, budget: Budget, threads: int = 1) -> Master:
    """As `route_quickly`, from a master's deliveries and prices. Never dearer than that master."""
    routed = _route(model, master, master.request_states["behind"].astype(np.int32), budget, threads, True)
    if routed.cost[0] < master.cost[0]:
        return routed
    return master if budget.expired else master._replace(price=routed.price)


def _route(
    model: Model, master: Master, late_slots: Ints, budget: Budget, threads: int, quick: bool
) -> Master:
    master = master._replace(price=master.price.copy())
    active = np.flatnonzero(model.requests["due_periods"]).astype(np.int32)
    arrival, ends = model.requests["period"][active], _span_ends(model, master, active, late_slots)
    reach = np.full(len(model.requests), 2 * AMPLE, np.int32)
    routed: dict[range, RoutedSpan] = {}

    def route_one(model: Model, span: range, budget: Budget) -> RoutedSpan:
        requests = active[(span.start <= arrival) & (arrival < span.stop)]
        scope = Scope(
            requests, reach[requests], late_slots[requests], 0, 0, alternatives=int(quick), end=span.stop
        )
        return route_span(model, master, span, scope, budget, quick)

    while True:
        spans = [range(start, end) for start, end in zip([0, *ends[:-1]], ends, strict=True)]
        new = [span for span in spans if span not in routed]
        routed |= zip(new, map_in_threads(route_one, model, new, budget, threads), strict=True)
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


def _span_ends(model: Model, master: Master, active: Ints, late_slots: Ints) -> list[int]:
    asked, states = model.requests[["period", "due_periods"]][active], master.request_states[active]
    last = np.minimum(asked["period"] + asked["due_periods"] - 1 + late_slots[active], model.periods - 1)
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
