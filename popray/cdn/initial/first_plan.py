"""The first plans: HNH's, and popray's own, which follows a draft so that there soon is something to save."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from popray.cdn.flow.router import reroute, route_placement, route_quickly
from popray.cdn.initial.construction import Construction
from popray.cdn.initial.hnh import place_online
from popray.cdn.initial.packing import keep_as_held
from popray.cdn.initial.reserve import estimate_reserve
from popray.cdn.model.crew import Crew
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model
from popray.cdn.relaxation.free_placement import Shortage, estimate_shortage
from popray.cdn.solution.master import Master
from popray.common.arrays import Flags
from popray.common.budget import Budget, share_of

# Of the time left. The routing may take all the rest: one that is cut short costs more than a search regains.
_DRAFTING_SHARE, _PRICING_SHARE, _REFINING_SHARE, _ONLINE_SHARE = 0.55, 0.1, 0.7, 0.35
_NO_TIME = Budget(deadline=-math.inf)  # a routing is then greedy


def online_plan(instance: Instance, crew: Crew, budget: Budget) -> Master:
    return route_placement(crew, crew.call(_place_online, instance, budget), budget)


def drafted_plan(
    instance: Instance,
    crew: Crew,
    seed: int,
    budget: Budget,
    on_draft: Callable[[Master], object] = lambda _: None,
    earlier: Master | None = None,
) -> Master:
    """`earlier` is an interrupted run's draft, which the result is no dearer than."""
    packed = crew.call(_pack, instance, budget)
    is_continued = instance.is_forecast or len(instance.replicas.content) >= crew.model.network.stores
    construction = Construction(crew, packed, np.random.default_rng(seed), is_continued)
    construction.draft(share_of(budget, _DRAFTING_SHARE))
    best = route_placement(crew, construction.held, _NO_TIME)
    if earlier is not None and earlier.cost[0] < best.cost[0]:
        best = earlier
    on_draft(best)
    reserve = estimate_reserve(crew.model, best, budget)
    budget = min(budget, reserve.for_routing(budget), key=lambda one: one.deadline)
    if budget.seconds_left < reserve.routing:
        return best
    shortage = crew.call(partial(_price, threads=crew.threads), packed, share_of(budget, _PRICING_SHARE))
    if construction.refine(shortage, share_of(budget, _REFINING_SHARE)):
        route = partial(route_quickly, crew, construction.held, shortage.price, shortage.late_slots)
        is_slow = shortage.late_slots.sum() > len(instance.requests)  # where many wait, routing takes long
        if is_slow and (greedy := route(_NO_TIME)).cost[0] < best.cost[0]:
            on_draft(best := greedy)
        if (refined := route(budget)).cost[0] < best.cost[0]:
            return refined
    return best if budget.seconds_left < reserve.routing / 2 else reroute(crew, best, budget, quickly=True)


def _place_online(model: Model, _: None, instance: Instance, budget: Budget) -> Flags:
    return place_online(instance, model, share_of(budget, _ONLINE_SHARE))


def _pack(_: Model, __: None, instance: Instance, ___: Budget) -> Flags:
    return keep_as_held(instance)


def _price(model: Model, _: None, packed: Flags, budget: Budget, threads: int) -> Shortage:
    return estimate_shortage(model, packed, budget, threads, is_rough=True)
