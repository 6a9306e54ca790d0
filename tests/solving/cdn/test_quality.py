"""`popray.solve`: what it finds."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

import popray
from popray.cdn.model import network
from tests.cdn.cases import medium_instance, small_instance, wide_instance
from tests.cdn.oracle import optimum
from tests.io.worked import write_worked
from tests.known import DATA, OPTIMA

EVERY_WAY = [
    {},
    {"method": "hnh"},
    {"method": "ilsam", "iterations": 3},
    {"preset": "paper", "iterations": 3},
]
every_way = pytest.mark.parametrize("way", EVERY_WAY, ids=["default", "hnh", "ilsam", "paper"])


def solve(instance, **settings):
    result = popray.solve(instance, workers=1, **settings)
    checked = popray.check(instance, result.plan)
    assert checked.valid
    assert result.cost == pytest.approx(checked.cost)
    assert result.cost <= result.start_cost
    return result


def test_the_oracle_finds_a_known_optimum():
    assert optimum(popray.read_instance(DATA / "tiny-3")) == pytest.approx(OPTIMA["tiny-3"])


@pytest.mark.parametrize("name", OPTIMA)
def test_the_checker_and_the_router_price_an_optimal_plan_at_the_optimum(name):
    assert popray.check(DATA / name, DATA / name / "plan").cost == pytest.approx(OPTIMA[name], rel=1e-8)
    assert popray.route(DATA / name, DATA / name / "plan").cost == pytest.approx(OPTIMA[name], rel=1e-8)


@pytest.mark.parametrize("name", ["tiny-1", "tiny-2", "tiny-3"])
@pytest.mark.full_search
def test_tiny_instances_end_within_one_percent_of_the_optimum(name):
    assert solve(DATA / name).cost <= 1.01 * OPTIMA[name]


@pytest.mark.slow
def test_the_hardest_tiny_instance_ends_near_the_optimum_on_every_seed():
    gaps = [solve(DATA / "tiny-4", seed=seed).cost / OPTIMA["tiny-4"] - 1 for seed in range(5)]
    assert np.median(gaps) < 0.015, gaps
    assert max(gaps) < 0.04, gaps


@pytest.mark.slow
def test_small_instances_end_near_the_optimum_of_the_mip():
    gaps = np.array([solve(case).cost / optimum(case) - 1 for case in map(small_instance, range(36))])
    assert gaps.min() > -1e-6
    assert gaps.mean() < 0.01, gaps.round(3)
    assert np.median(gaps) < 1e-6, gaps.round(3)


@every_way
@pytest.mark.parametrize("seed", range(8))
def test_the_traced_cost_only_falls_and_ends_at_the_checkers(way, seed):
    result = solve(medium_instance(seed), max_subproblems=30, **way)
    cost = result.trace["cost"].to_numpy()
    assert (np.diff(cost) <= 1e-8 * cost[0]).all()
    assert (cost[result.trace["event"].to_pylist().index("start")], cost[-1]) == pytest.approx(
        (result.start_cost, result.cost)
    )


@every_way
def test_every_method_copes_with_incomplete_lists_of_near_stores(way, monkeypatch):
    monkeypatch.setattr(network, "_COMPLETE_LISTS", 0)
    result = solve(wide_instance(1), max_subproblems=1, **way | {"iterations": 1})
    assert result.subproblems == (way.get("method") != "hnh")


def test_one_seed_gives_one_plan():
    first, second = (solve(medium_instance(5), seed=7) for _ in range(2))
    assert (first.placement, first.deliveries) == (second.placement, second.deliveries)


def test_hnh_places_replicas_without_seeing_later_demand():
    def held(result, periods):
        spans = (row.values() for row in result.placement.to_pylist())
        return {(k, j, t) for k, j, first, last in spans for t in periods if first <= t <= last}

    instance = popray.generate(10, seed=2, periods=10)
    asked = instance.requests
    elsewhere = replace(asked, site=np.where(asked.period >= 5, 0, asked.site).astype(np.int32))
    one, other = (solve(case, method="hnh") for case in (instance, replace(instance, requests=elsewhere)))
    assert held(one, range(6)) == held(other, range(6))
    assert held(one, range(6, 10)) != held(other, range(6, 10))
    assert (one.stop, one.subproblems) == ("constructed", 0)


def test_the_papers_preset_starts_from_hnh_and_stops_when_the_queue_is_empty():
    instance = popray.generate(7, seed=1, periods=5, contents=4, requests_per_server=6)
    result = solve(instance, preset="paper", time_limit=1000)
    assert (result.settings.r, result.settings.iterations, result.stop) == (6, 40, "converged")
    assert result.start_cost == pytest.approx(solve(instance, method="hnh").cost)
    assert set(result.trace["parts"].to_pylist()[1:-1]) == {6}
    assert result.cost < result.start_cost


def test_ilsam_alone_improves_on_hnh():
    instance = popray.generate(7, seed=1, periods=5, contents=4, requests_per_server=6)
    start = solve(instance, method="hnh")
    assert solve(instance, method="ilsam", iterations=3, start=start.plan).cost < start.cost


@pytest.mark.parametrize("way", [way for way in EVERY_WAY if way.get("method") != "hnh"])
@pytest.mark.parametrize("seed", range(3))
def test_a_run_never_ends_worse_than_its_start(way, seed):
    start = solve(medium_instance(seed))
    result = solve(medium_instance(seed), start=start.plan, max_subproblems=5, **way)
    assert result.start_cost == pytest.approx(start.cost)


def test_a_start_may_repeat_rows_and_serve_requests_that_count_for_nothing(tmp_path):
    folder = write_worked(tmp_path, ("requests.csv", "b,patch", "idle,film,porto,0,20,0,1,0,\nb,patch"))
    routed = popray.route(folder, folder / "plan")
    halves = [row | {"fraction": row["fraction"] / 2} for row in routed.deliveries.to_pylist()]
    idle = {"request": "idle", "server": "rio", "period": 0, "fraction": 0.5}
    start = popray.Plan(routed.placement, pa.Table.from_pylist([*halves, *halves, idle]))
    assert solve(folder, start=start).cost == pytest.approx(optimum(popray.read_instance(folder)))


def test_an_invalid_start_is_refused(tmp_path):
    folder = write_worked(tmp_path, ("servers.csv", "lisbon,300", "lisbon,200"))
    with pytest.raises(popray.InputError, match=r"breaks the rule disk.*popray route"):
        solve(folder, start=folder / "plan")
