"""Routing a whole placement, exactly and quickly, against a linear programme."""

from functools import cache

import numpy as np
import pytest

from popray.cdn.flow import column_generation, thinning
from popray.cdn.flow.demand import Scope, build_demand
from popray.cdn.flow.router import reroute, route_placement, route_quickly
from popray.cdn.model.crew import Crew
from popray.cdn.model.model import build_model
from popray.cdn.relaxation.free_placement import estimate_shortage
from popray.common.budget import Budget
from tests.cdn.cases import medium_instance, overloaded
from tests.cdn.masters import random_placement, routing_cost, snapshot
from tests.cdn.oracle import best_routing

each_seed = pytest.mark.parametrize("seed", range(10))
NO_TIME = Budget(deadline=0.0)


@cache
def case(seed, factor=0.15):
    """An overloaded instance, a placement, and the cost of its best routing."""
    instance = overloaded(medium_instance(seed), factor)
    held = random_placement(instance, seed, 0.6)
    return instance, held, best_routing(instance, held)


def quickly(model, held, budget):
    shortage = estimate_shortage(model, held, Budget())
    return route_quickly(Crew(model), held, shortage.price, shortage.late_slots, budget)


@each_seed
@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("factor", [0.15, 0.01])
@pytest.mark.parametrize("work", [1000, 1], ids=["long rounds", "short rounds"])
def test_exact_routing_is_optimal_under_overload(seed, factor, work, monkeypatch):
    monkeypatch.setattr(column_generation, "_WORK_PER_NODE", work)
    monkeypatch.setattr(column_generation, "SLICE", float(work))
    instance, held, best = case(seed, factor)
    master = route_placement(Crew(build_model(instance)), held)
    assert master.price.any()
    assert routing_cost(instance, master) == pytest.approx(best, rel=1e-7)


@each_seed
@pytest.mark.usefixtures("variant")
def test_a_greedy_routing_is_valid_and_rerouting_it_reaches_the_optimum(seed):
    instance, held, best = case(seed)
    crew = Crew(build_model(instance))
    greedy = route_placement(crew, held, NO_TIME)
    assert routing_cost(instance, greedy) > 1.0001 * best
    assert routing_cost(instance, reroute(crew, greedy, Budget())) == pytest.approx(best, rel=1e-7)


@each_seed
def test_quick_routing_is_nearly_optimal(seed):
    instance, held, best = case(seed)
    master = quickly(build_model(instance), held, Budget())
    assert routing_cost(instance, master) == pytest.approx(best, rel=1e-3)


@each_seed
@pytest.mark.parametrize("budget", [Budget(), NO_TIME], ids=["unlimited", "no time"])
def test_quick_routing_is_valid_and_rerouting_is_never_dearer(seed, budget):
    instance, held, _ = case(seed)
    model = build_model(instance)
    for master in (quickly(model, held, budget), route_placement(Crew(model), held)):
        before, cost = snapshot(master), routing_cost(instance, master)
        rerouted = reroute(Crew(model), master, budget)
        assert routing_cost(instance, rerouted) <= cost * (1 + 1e-12)
        assert (rerouted.held == held).all()
        assert snapshot(master) == before


@each_seed
def test_rerouting_mends_deliveries_that_were_made_for_less_bandwidth(seed):
    instance, held, best = case(seed)
    poor = route_placement(Crew(build_model(case(seed, 0.01)[0])), held)
    assert routing_cost(instance, poor) > 1.001 * best
    mended = reroute(Crew(build_model(instance)), poor, Budget())
    assert routing_cost(instance, mended) == pytest.approx(best, rel=1e-7)


def test_thinning_keeps_the_first_arc_of_each_slot_and_those_in_use(monkeypatch):
    monkeypatch.setattr(thinning, "_ARCS_PER_PORT", 0.2)
    monkeypatch.setattr(thinning, "_DOMINANT", 0.1)
    instance, held, _ = case(1)
    model = build_model(instance)
    requests = np.flatnonzero(model.requests["due_periods"]).astype(np.int32)
    every = np.full(len(requests), 1000, np.int32)
    demand = build_demand(
        model, route_placement(Crew(model), held), requests[:0], Scope(requests, every, every, 0, 0)
    )
    thin = thinning.thinned(demand, np.random.default_rng(0))

    def arcs_by_slot(one):
        return [arcs.tolist() for arcs in np.split(one.arcs, one.slots["first_arc"][1:-1])]

    assert len(thin.arcs) < 0.8 * len(demand.arcs)
    for kept, given in zip(arcs_by_slot(thin), arcs_by_slot(demand), strict=True):
        assert kept == [arc for arc in given if arc in kept]
        assert kept[:1] == given[:1]
        assert all(arc in kept for arc in given if arc[-1] > 0)
