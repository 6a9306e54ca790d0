"""What the adaptive memory, the Lagrangian search and the routing's fallback can be seen to do."""

from dataclasses import replace

import numpy as np
import pytest

import popray
from popray.cdn.checker import check_plan
from popray.cdn.flow.router import route_placement
from popray.cdn.initial import construction
from popray.cdn.model.crew import Crew
from popray.cdn.model.model import build_model
from popray.cdn.search.ilsam.artr import anneal
from popray.cdn.search.ilsam.optimiser import Perturbation, begin_search
from popray.cdn.search.lagrangian.optimiser import LagrangianFirst
from popray.cdn.search.lagrangian.passes import holds_many_contents
from popray.cdn.solution.master import plan_of
from popray.common.budget import Budget
from tests.cdn.masters import assert_sound, random_placement, routed_problem


def after_annealing(temperature, acceptance=0.15):
    instance = popray.generate(10, seed=1, periods=12, requests_per_server=30)
    problem = routed_problem(instance, random_placement(instance, 0))
    search = begin_search(problem.extract(range(10)), np.random.default_rng(0), Budget())
    annealing = search.annealing[0]
    annealing["length"], annealing["left"], annealing["temperature"], annealing["acceptance"] = (
        6e6,
        6e6,
        temperature,
        acceptance,
    )
    anneal(search, np.inf)
    return search


def test_the_memory_steers_a_temperature_that_is_far_too_small_or_too_large():
    assert after_annealing(0.01).annealing["temperature"][0] > 0.1
    assert after_annealing(1e7).annealing["temperature"][0] < 1e6


def test_the_memory_tries_cheap_moves_more_often_than_dear_ones():
    memory = after_annealing(20.0).memory
    tried = memory[memory["tries"] > 0.1]
    by_work = tried["weight"][np.argsort(tried["work"] / tried["tries"])]
    assert by_work[:5].mean() > 2 * by_work[-5:].mean()


def test_kicks_grow_while_iterations_fall_straight_back_and_shrink_when_they_end_worse():
    fresh, perturbation = Perturbation(), Perturbation()
    perturbation.learn(0.0, tie=1.0)
    grown = replace(perturbation)
    perturbation.learn(50.0, tie=1.0)
    assert fresh.kicks < grown.kicks > perturbation.kicks
    assert fresh.acceptance < grown.acceptance > perturbation.acceptance


@pytest.fixture(scope="module")
def catalogue():
    return popray.generate(8, seed=1, family="catalogue", contents=600, periods=5)


@pytest.mark.parametrize("copy_per_ms", [0.0, 0.01])
def test_the_lagrangian_search_gains_on_a_large_catalogue_and_keeps_the_master_sound(catalogue, copy_per_ms):
    instance = replace(catalogue, costs=replace(catalogue.costs, copy_per_ms=copy_per_ms))
    problem = routed_problem(instance, random_placement(instance, 0))
    subproblem = problem.extract(range(problem.parts))
    assert holds_many_contents(subproblem.held, subproblem.pinned)
    change = LagrangianFirst(lambda *_: None)(subproblem, np.random.default_rng(0), Budget())
    assert problem.merge(change) > 0
    assert_sound(instance, problem)


@pytest.mark.parametrize(
    ("family", "contents", "bandwidth", "step"),
    [
        ("tight", 12, 1, "dive"),
        ("catalogue", 600, 1, "lagrangian_search"),
        ("catalogue", 600, 10, "lagrangian_search"),
    ],
)
def test_a_second_step_makes_a_cheaper_first_plan_than_the_servers_do_in_turn(
    family, contents, bandwidth, step, monkeypatch
):
    instance = popray.generate(
        8, seed=1, family=family, contents=contents, periods=5, bandwidth_factor=bandwidth
    )
    with_step = popray.solve(instance, workers=1, max_subproblems=0).cost
    monkeypatch.setattr(construction, step, lambda *_: None)
    assert with_step < 0.99 * popray.solve(instance, workers=1, max_subproblems=0).cost


def test_a_routing_with_no_time_is_valid_though_demand_is_far_above_the_bandwidth():
    instance = popray.generate(30, seed=1, family="flash")
    starved = replace(instance.servers, bandwidth_mbps=0.3 * instance.servers.bandwidth_mbps)
    instance = replace(instance, servers=starved)
    master = route_placement(Crew(build_model(instance)), random_placement(instance, 0), Budget(deadline=0.0))
    checked = check_plan(instance, plan_of(master))
    assert checked.valid
    assert checked.service["delivered_gb"] > 0
    assert master.cost[0] == pytest.approx(checked.cost)
