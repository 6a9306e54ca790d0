"""The cheapest deliveries for a whole placement.

Periods that no request connects are independent, so a large instance is routed one *span* of periods at a
time. If a request would wait past the end of its span, that span is joined to the next.
"""

import numpy as np

from popray.cdn.flow.column_generation import RoutedSpan, route_span
from popray.cdn.flow.demand import AMPLE, Scope
from popray.cdn.model.crew import Crew
from popray.cdn.model.model import Model
from popray.cdn.model.tolerances import PRICE_TIE
from popray.cdn.solution.master import Master, blank_master, master_of_shares
from popray.common.arrays import Flags, Floats, Ints
from popray.common.budget import UNLIMITED, Budget

_SPAN = 150_000  # the fewest requests in a span


def route_placement(crew: Crew, held: Flags, budget: Budget = UNLIMITED) -> Master:
    """The master with the optimal deliveries for a valid placement, or valid ones if the budget expires."""
    late_slots = np.zeros(len(crew.model.requests), np.int32)
    return _route(crew, blank_master(crew.model, held), late_slots, budget, quick=False)


def route_quickly(crew: Crew, held: Flags, price: Floats, late_slots: Ints, budget: Budget) -> Master:
    """As `route_placement`, from estimates of the ports' prices and of how late each request may be served.

    In a large overloaded network, it stops a little short of the optimum instead of taking minutes.
    """
    master = blank_master(crew.model, held)._replace(price=price)
    return _route(crew, master, late_slots.copy(), budget, quick=True)


def reroute(crew: Crew, master: Master, budget: Budget) -> Master:
    """As `route_quickly`, from a master's deliveries and prices. Never dearer than that master."""
    routed = _route(crew, master, master.request_states["behind"].astype(np.int32), budget, quick=True)
    if routed.cost[0] < master.cost[0]:
        return routed
    return master if budget.expired else master._replace(price=routed.price)


def _route(crew: Crew, master: Master, late_slots: Ints, budget: Budget, quick: bool) -> Master:
    model, price = crew.model, master.price.copy()
    active = np.flatnonzero(model.requests["due_periods"]).astype(np.int32)
    arrival, ends = model.requests["period"][active], _span_ends(model, master, active, late_slots)
    reach = np.full(len(model.requests), 2 * AMPLE, np.int32)
    routed: dict[range, RoutedSpan] = {}

    def piece_for(span: range) -> tuple[range, Scope, Floats, bool]:
        requests = active[(span.start <= arrival) & (arrival < span.stop)]
        scope = Scope(
            requests, reach[requests], late_slots[requests], 0, 0, alternatives=int(quick), end=span.stop
        )
        return span, scope, price, quick

    while True:
        spans = [range(start, end) for start, end in zip([0, *ends[:-1]], ends, strict=True)]
        new = [span for span in spans if span not in routed]
        routed |= zip(new, crew.map(_route_piece, master, [*map(piece_for, new)], budget), strict=True)
        routed = {span: routed[span] for span in spans}
        for span, (scope, _, _, span_price) in routed.items():
            price[:, span.start : span.stop] = span_price
            reach[scope.requests], late_slots[scope.requests] = scope.reach, scope.late_slots
        ends = [span.stop for span in spans if not routed[span].spills]
        if len(ends) < len(spans) and not budget.expired:
            continue
        shares = np.concatenate([routed[span].shares for span in spans])
        if len(spans) > 1:
            shares = shares[np.argsort(shares["request"], kind="stable")]
        result = master_of_shares(model, master.held, shares)
        result.price[:] = price
        mispriced = _mispriced(model, result, late_slots)
        if len(mispriced) == 0 or budget.expired:
            return result
        late_slots[mispriced] = 2
        routed.clear()


def _route_piece(
    model: Model, master: Master, piece: tuple[range, Scope, Floats, bool], budget: Budget
) -> RoutedSpan:
    span, scope, price, quick = piece
    return route_span(model, master._replace(price=price.copy()), span, scope, budget, quick)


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
