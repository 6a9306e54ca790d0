"""The cheapest deliveries for a whole placement.

Periods that no request connects are independent, so a large instance is routed one *span* of periods at a
time. If a request would wait past the end of its span, that span is joined to the next.
"""

from functools import partial

import numpy as np

from popray.cdn.flow.column_generation import RoutedSpan, SpanToRoute, route_span
from popray.cdn.model.crew import Crew
from popray.cdn.model.model import Model
from popray.cdn.model.tolerances import COST_ROUNDING, PRICE_TIE
from popray.cdn.solution.master import Master, blank_master, master_of_shares
from popray.common.arrays import Flags, Floats, Ints
from popray.common.budget import UNLIMITED, Budget

_SPAN = 150_000  # the fewest requests in a span
_SMALL_GAIN = 1e-3  # of the cost


def route_placement(crew: Crew, held: Flags, budget: Budget = UNLIMITED) -> Master:
    """The master with the optimal deliveries for a valid placement; greedy ones if there is no time."""
    late_slots = np.zeros(len(crew.model.requests), np.int32)
    return _route(
        crew, blank_master(crew.model, held), np.zeros_like(crew.model.disk), late_slots, budget, 0.0
    )


def route_quickly(crew: Crew, held: Flags, price: Floats, late_slots: Ints, budget: Budget) -> Master:
    """As `route_placement`, from estimates of the ports' prices and of how late each request may be served.

    It ends when its gains have become small.
    """
    return _route(crew, blank_master(crew.model, held), price, late_slots, budget, _SMALL_GAIN)


def reroute(crew: Crew, master: Master, budget: Budget, quickly: bool = False) -> Master:
    """As `route_placement`, from a master's deliveries. Never dearer than that master."""
    behind = master.request_states["behind"].astype(np.int32)
    routed = _route(
        crew, master, np.zeros_like(master.price), behind, budget, _SMALL_GAIN if quickly else COST_ROUNDING
    )
    if routed.cost[0] < master.cost[0]:
        return routed
    return master if budget.expired else master._replace(price=routed.price)


def _route(
    crew: Crew, master: Master, estimate: Floats, late_slots: Ints, budget: Budget, least_gain: float
) -> Master:
    model, is_exact, work = crew.model, late_slots > 0, partial(route_span, least_gain=least_gain)
    active = np.flatnonzero(model.requests["due_periods"]).astype(np.int32)
    arrival, ends = model.requests["period"][active], _span_ends(model, master, active, late_slots)
    routed: dict[range, RoutedSpan] = {}

    def piece_for(periods: range) -> SpanToRoute:
        requests = active[(periods.start <= arrival) & (arrival < periods.stop)]
        return SpanToRoute(periods, requests, is_exact[requests], estimate[:, periods])

    while True:
        spans = [range(start, end) for start, end in zip([0, *ends[:-1]], ends, strict=True)]
        new = [span for span in spans if span not in routed]
        routed |= zip(new, crew.map(work, master, [*map(piece_for, new)], budget), strict=True)
        ends = [span.stop for span in spans if not routed[span].spills]
        if len(ends) < len(spans) and not budget.expired:
            continue
        shares = np.concatenate([routed[span].shares for span in spans])
        if len(spans) > 1:
            shares = shares[np.argsort(shares["request"], kind="stable")]
        result = master_of_shares(model, master.held, shares)
        result.price[:] = np.hstack([routed[span].price for span in spans])
        if budget.expired or least_gain > COST_ROUNDING:
            return result
        if not (mispriced := _mispriced(model, result, is_exact)).any():
            return result
        is_exact, estimate, routed = is_exact | mispriced, result.price, {}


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


def _mispriced(model: Model, master: Master, is_exact: Flags) -> Flags:
    """All requests of the sites where one falls behind, though the flow had only a bound on that cost."""
    network, site = model.network, model.requests["site"]
    understated = np.asarray((network.farthest > network.farthest_bound * (1 + PRICE_TIE)).any(axis=0))
    return np.isin(site, site[master.request_states["behind"] & ~is_exact & understated[site]])
