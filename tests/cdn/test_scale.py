"""What only large instances use, made to happen on small ones."""

import random
from contextlib import closing

import numpy as np
import pytest

import popray
from popray.cdn.flow import router
from popray.cdn.initial import construction
from popray.cdn.initial.lru import simulate_lru
from popray.cdn.initial.packing import pack
from popray.cdn.model.crew import Crew
from popray.cdn.model.model import build_model
from popray.cdn.model.shards import assign_shards, usual_shards
from popray.cdn.problem import DeliveryProblem
from popray.cdn.relaxation.free_placement import estimate_shortage
from popray.cdn.search.ilsam.optimiser import Ilsam
from popray.common.budget import Budget
from popray.solving.cdn.defaults import with_defaults
from popray.solving.settings import Settings
from popray.workers.in_process import InProcessPool
from tests.cdn.cases import medium_instance, wide_instance
from tests.cdn.masters import assert_sound, merge_or_repair, optimise, random_placement, routing_cost
from tests.cdn.oracle import best_routing, round_trips


def searching(model, width=4):
    """With lists so short that searches from the site must widen several times."""
    network = model.network
    return model._replace(network=network._replace(searches=True, near=network.near[:, :, :width].copy()))


@pytest.fixture(scope="module")
def catalogue():
    return popray.generate(6, seed=1, family="catalogue", contents=400, periods=5, requests_per_server=600)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_farthest_server_is_bounded_from_below_without_a_search_from_every_site(seed):
    instance = wide_instance(seed)
    network = build_model(instance).network
    assert np.isnan(network.farthest).mean() > 0.9 or instance.latency is None
    for period, rtt in enumerate(round_trips(instance)):
        farthest, bound = (
            rtt[:, network.serving].max(axis=1),
            network.farthest_bound[network.layer_of[period]],
        )
        assert (bound <= farthest + 1e-7).all()
        assert bound.mean() > 0.9 * farthest.mean()


@pytest.mark.parametrize("replicas", [0.5, 30])
def test_routing_is_exact_with_widening_searches_and_a_poor_bound_on_backlog(replicas):
    instance = wide_instance(1)
    held, model = (
        random_placement(instance, 1, replicas / len(instance.servers)),
        searching(build_model(instance)),
    )
    model.network.farthest_bound[:] = 0.0
    cost = routing_cost(instance, router.route_placement(Crew(model), held))
    assert cost == pytest.approx(best_routing(instance, held), rel=1e-7)


def test_lru_is_the_same_with_widening_searches():
    instance = popray.generate(300, seed=1, latency="static", periods=8, requests_per_server=4)
    usual, searched = (simulate_lru(instance, way(build_model(instance))) for way in (lambda m: m, searching))
    assert searched.cost[0] == pytest.approx(usual.cost[0], rel=1e-3)  # ties may fall otherwise
    routing_cost(instance, searched)


@pytest.mark.parametrize("bandwidth", [1.0, 0.3], ids=["ample", "spilling"])
def test_routing_by_spans_costs_what_one_flow_does(catalogue, monkeypatch, bandwidth):
    model, held = build_model(catalogue), random_placement(catalogue, 1, 0.1)
    model = model._replace(bandwidth=bandwidth * model.bandwidth)
    whole = router.route_placement(Crew(model), held)
    spans, real = [], router.route_span
    monkeypatch.setattr(router, "_SPAN", 1)
    monkeypatch.setattr(
        router, "route_span", lambda *given, **named: spans.append(given[2].periods) or real(*given, **named)
    )
    with closing(InProcessPool(2)) as pool:
        in_spans = router.route_placement(Crew(model, pool), held)
    assert in_spans.cost[0] == pytest.approx(whole.cost[0], rel=1e-9)
    assert len(spans) >= 4
    assert (
        whole.request_states["behind"].any()
        == (len({span.start for span in spans}) < len(spans))
        == (bandwidth < 1)
    )


@pytest.mark.parametrize("shards", [1, 5])
def test_a_start_from_blocks_is_valid_near_the_whole_and_the_same_on_any_threads(monkeypatch, shards):
    instance = popray.generate(120, seed=1, contents=30, periods=8, requests_per_server=30, latency="static")
    model, packed = build_model(instance, shards), pack(instance)
    shortage = estimate_shortage(model, packed, Budget())

    def start(threads):
        with closing(InProcessPool(threads)) as pool:
            crew = Crew(model, pool, threads)
            built = construction.Construction(crew, packed, np.random.default_rng(1))
            built.draft(Budget())
            assert built.refine(shortage._replace(severity=1.0), Budget())
            return built.held

    whole = router.route_placement(Crew(model), start(1))
    monkeypatch.setattr(construction, "_REGION", 30)
    monkeypatch.setattr(construction, "_CELLS", 4000)
    assert len(construction._blocks(model, np.random.default_rng(1))) >= 4 * min(2, shards)
    held = start(1)
    assert (held == start(3)).all()
    master = router.route_placement(Crew(model), held)
    routing_cost(instance, master)
    assert master.cost[0] < 1.3 * whole.cost[0]


def test_shards_are_alike_in_number_and_in_what_they_take(catalogue):
    shard, portion = assign_shards(catalogue, 8)
    assert np.bincount(shard).tolist() == [50] * 8
    assert portion.sum() == pytest.approx(1)
    assert portion.max() < 2 * portion.min()


@pytest.mark.parametrize(
    ("servers", "contents", "sharded"),
    [(8, 900, False), (8, 2000, True), (40, 2000, False), (40, 8000, True)],
)
def test_only_a_large_catalogue_or_a_small_network_is_dealt_into_shards(servers, contents, sharded):
    instance = popray.generate(servers, family="catalogue", contents=contents, requests_per_server=10)
    assert (usual_shards(instance) >= 4) == sharded


@pytest.mark.parametrize("seed", range(12))
def test_shards_side_by_side_change_their_own_contents_and_keep_the_master_sound(seed):
    instance, rng = medium_instance(seed), random.Random(seed)
    model = build_model(instance, 4)
    problem = DeliveryProblem(
        model, router.route_placement(Crew(model), random_placement(instance, seed, 0.2)), Ilsam()
    )
    start = problem.cost
    for _ in range(3):
        running = [problem.nearest(rng.randrange(problem.parts), 12) for _ in range(3)]
        for parts, subproblem in [(parts, problem.extract(parts)) for parts in running]:
            if (change := optimise(problem, subproblem, seed)) is not None:
                shard = model.contents["shard"][change.flips["content"]]
                changed = shard * len(problem.stores) + np.searchsorted(
                    problem.stores, change.flips["server"]
                )
                assert set(changed.tolist()) <= set(parts)
                merge_or_repair(problem, change)
                assert_sound(instance, problem)
    assert problem.cost < start


def test_a_sharded_run_is_repeatable_across_a_resume(catalogue, tmp_path):
    given = {"shards": 4, "deterministic": True, "workers": 1}
    whole = popray.solve(catalogue, max_subproblems=3, **given)
    popray.solve(catalogue, max_subproblems=1, checkpoint=tmp_path / "c", **given)
    resumed = popray.solve(catalogue, max_subproblems=3, checkpoint=tmp_path / "c", resume=True, workers=1)
    assert (resumed.cost, resumed.settings.shards) == (whole.cost, 4)


def test_a_large_network_gets_a_single_pass_on_any_workers_except_as_in_the_paper():
    def chosen(servers, **given):
        instance = popray.generate(servers, latency="coordinates", requests_per_server=1)
        settings = with_defaults(instance, Settings(**given))
        return settings.r, settings.variant

    assert chosen(600, workers=2) == chosen(600, workers=64) == (8, "fast")
    assert chosen(100, workers=2) == (8, "classic")
    assert chosen(600, preset="paper") == (6, "classic")


def test_shards_that_are_all_in_flight_do_not_overdraw_the_disks(catalogue):
    result = popray.solve(catalogue, workers=1, shards=16, deterministic=True, max_subproblems=8)
    assert result.usage["conflicts"] == 0
    assert result.cost < result.start_cost
