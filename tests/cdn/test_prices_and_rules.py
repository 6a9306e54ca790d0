"""Format 2 through every stage of the search, against the checker and the MIP."""

from dataclasses import replace

import numpy as np
import pytest

import popray
from popray.cdn.checker import check_plan
from popray.cdn.flow.router import route_placement
from popray.cdn.initial import construction
from popray.cdn.initial.packing import pack
from popray.cdn.model.crew import Crew
from popray.cdn.model.model import build_model
from popray.cdn.search.dive import Dive
from popray.cdn.search.ilsam.optimiser import Ilsam
from popray.cdn.solution.master import plan_of
from popray.cdn.subproblem.changes import route_change
from popray.common.budget import Budget
from tests.cdn.cases import priced_instance
from tests.cdn.masters import assert_sound, bound_after, random_placement, routed_problem, routing_cost
from tests.cdn.oracle import best_routing, optimum

SEEDS = range(16)


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("seed", SEEDS)
def test_the_routing_is_the_linear_programmes(seed):
    instance = priced_instance(seed, servers=9, requests=30)
    held = random_placement(instance, seed, 0.5)
    master = route_placement(Crew(build_model(instance)), held)
    assert routing_cost(instance, master) == pytest.approx(best_routing(instance, held), rel=1e-7)


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("seed", SEEDS)
def test_the_bound_is_never_above_the_optimum(seed):
    least = optimum(priced_instance(seed))
    assert 0.3 * least < bound_after(priced_instance(seed), 1500) <= least * (1 + 1e-7)


@pytest.mark.parametrize("closed", [False, True], ids=["open", "closed"])
@pytest.mark.parametrize("seed", SEEDS)
def test_every_merge_of_stale_changes_leaves_a_valid_plan_at_the_checkers_cost(seed, closed):
    instance, generator = priced_instance(seed, servers=14, requests=60), np.random.default_rng(seed)
    problem = routed_problem(instance, random_placement(instance, seed), closed)
    start = problem.cost
    for optimiser in (Ilsam(least_work=1e5), Dive(40), Ilsam(least_work=1e5)):
        subproblems = [
            problem.extract(parts) for parts in np.array_split(generator.permutation(problem.parts), 3)
        ]
        for change in [optimiser(subproblem, generator, Budget()) for subproblem in subproblems]:
            if change is not None:
                problem.merge(change)
                assert_sound(instance, problem)
    assert problem.cost < start


@pytest.mark.parametrize("seed", SEEDS)
def test_the_search_prices_a_change_as_the_merge_does(seed):
    instance = priced_instance(seed, servers=8, requests=40)
    problem = routed_problem(instance, random_placement(instance, seed))
    change = Ilsam(least_work=1e5)(problem.extract(range(problem.parts)), np.random.default_rng(0), Budget())
    assert problem.merge(change) == pytest.approx(change.gain, rel=1e-6)


@pytest.mark.parametrize(
    "way",
    [
        {"method": "lru"},
        {"method": "hnh"},
        {"method": "ilsam"},
        {"preset": "paper", "iterations": 2},
        {"shards": 2},
    ],
    ids=["lru", "hnh", "ilsam", "paper", "shards"],
)
def test_every_method_keeps_the_rules(way):
    for seed in SEEDS if way.get("method") in ("lru", "hnh") else SEEDS[:6]:
        instance = priced_instance(seed, servers=9, requests=30)
        result = popray.solve(instance, workers=1, max_subproblems=4, **way)
        assert popray.check(instance, result.plan).violations == []


@pytest.mark.full_search
def test_small_instances_end_near_the_optimum():
    instances = [priced_instance(seed) for seed in SEEDS[:10]]
    gaps = np.array([popray.solve(one, workers=1).cost / optimum(one) - 1 for one in instances])
    assert gaps.min() > -1e-6
    assert gaps.mean() < 0.01, gaps.round(3)
    assert np.median(gaps) < 1e-6, gaps.round(3)


def in_other_units(instance, factor):
    costs, servers = instance.costs, instance.servers
    weights = {
        name: factor * getattr(costs, name) for name in ("delay", "miss", "late_per_ms", "copy_per_ms")
    }
    prices = {
        name: factor * getattr(servers, name)
        for name in ("copy_price", "storage_per_gb_month", "egress_per_gb")
    }
    calendar = replace(instance.calendar, copy_price=factor * instance.calendar.copy_price)
    return replace(
        instance, costs=replace(costs, **weights), servers=replace(servers, **prices), calendar=calendar
    )


@pytest.mark.parametrize("factor", [1, 1e-5, 1e-8])
def test_the_gap_is_small_in_any_unit_of_money(factor):
    instance = in_other_units(
        popray.generate(10, seed=2, periods=8, requests_per_server=30, prices=True), factor
    )
    cost = popray.solve(instance, workers=1, max_subproblems=6).cost
    assert 0 <= cost / bound_after(instance, 3000) - 1 < 0.02


@pytest.mark.parametrize("name", ["priced-tiny-1", "priced-tiny-3"])
def test_the_reference_plans_are_routed_to_their_proved_optimum(reference, name):
    optimal = popray.check(reference / name, reference / name / "plan").cost
    assert popray.route(reference / name, reference / name / "plan").cost == pytest.approx(optimal, rel=1e-6)


def three_sites(count, **contents):
    """The origin `o`, which keeps the content, and `a` and `b`, 100 ms from it and 150 ms from each other."""
    return popray.make_instance(
        periods=2,
        servers={"server": list("oab"), "disk_mb": [10] * 3, "bandwidth_mbps": [100] * 3},
        contents={"content": ["c"], "size_mb": [10], "origin": ["o"], "keep_origin": [True]} | contents,
        requests={
            "content": ["c"] * 2,
            "site": list("ab"),
            "period": [1] * 2,
            "max_rate_mbps": [9] * 2,
            "count": [count] * 2,
        },
        latency={"source": list("ooa"), "target": list("abb"), "rtt_ms": [100, 100, 150]},
    )


@pytest.mark.parametrize(
    ("count", "limit", "holds"),
    [(0.01, {"min_replicas": [2]}, False), (1, {"max_replicas": [2]}, True)],
    ids=["both drop", "both add"],
)
def test_two_subproblems_cannot_break_a_count_together(count, limit, holds):
    instance = three_sites(count, **limit)
    held = np.array([[[True, False, False], [True, not holds, not holds]]])
    problem, changes = routed_problem(instance, held), []
    for part in (1, 2):
        subproblem = problem.extract([part])
        placement = subproblem.held.copy()
        placement[0, 0, 1] = holds
        assert subproblem.has_enough_replicas(placement)
        assert not subproblem.has_too_many_replicas(placement)
        changes.append(route_change(subproblem, placement))
    assert [change.gain > 0 for change in changes] == [True, True]
    assert [problem.merge(change) > 0 for change in changes] == [True, False]
    assert problem.master.held[0, 1].sum() == 2
    assert_sound(instance, problem)


def test_a_neighbourhood_shows_the_limits_on_replicas_and_refuses_to_pass_them():
    instance = three_sites(1, min_replicas=[2], max_replicas=[2])
    problem = routed_problem(instance, np.array([[[True, False, False], [True, True, False]]]))
    both = popray.Neighbourhood(problem.extract([1, 2]))
    assert [limit[0, 1] for limit in (both.elsewhere, both.min_replicas, both.max_replicas)] == [1, 1, 1]
    gains = [both.gain(np.array([[[False, a]], [[False, b]]])) for a in (False, True) for b in (False, True)]
    assert gains == [-np.inf, pytest.approx(0), pytest.approx(0), -np.inf]


def test_regions_that_are_built_side_by_side_share_a_limit_on_replicas(monkeypatch):
    monkeypatch.setattr(construction, "_REGION", 5)
    instance = popray.generate(30, seed=1, family="roomy", periods=6, requests_per_server=60)
    instance = replace(instance, contents=replace(instance.contents, max_replicas=np.full(12, 4.0)))
    plan = popray.solve(instance, workers=1, max_subproblems=0).plan
    assert popray.check(instance, plan).valid
    assert len(plan.placement) > 2 * 12


def test_a_farther_holder_serves_where_its_egress_is_cheaper_and_it_is_in_reach():
    def servers_used(limit_ms):
        instance = popray.make_instance(
            periods=1,
            servers={
                "server": ["near", "far"],
                "disk_mb": [1000] * 2,
                "bandwidth_mbps": [999] * 2,
                "egress_per_gb": [51, 0],
            },
            contents={"content": ["c"], "size_mb": [1000], "origin": ["near"]},
            replicas={"content": ["c"], "server": ["far"]},
            requests={
                "content": ["c"],
                "site": ["near"],
                "period": [0],
                "max_rate_mbps": [999],
                "limit_ms": [limit_ms],
            },
            latency={"source": ["near"], "target": ["far"], "rtt_ms": [50]},
        )
        result = popray.solve(instance, workers=1)
        return result.deliveries["server"].to_pylist(), result.cost

    assert servers_used(50) == (["far"], 50)
    assert servers_used(49) == (["near"], 51)


@pytest.mark.parametrize("seed", SEEDS)
def test_packing_keeps_a_valid_placement_whole_and_mends_any_other(seed):
    instance = priced_instance(seed, servers=9)
    held = random_placement(instance, seed, 0.7)
    assert check_plan(instance, plan_of(route_placement(Crew(build_model(instance)), held))).violations == []
    assert (pack(instance, held) == held).all()
