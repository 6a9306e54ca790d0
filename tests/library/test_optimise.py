"""What the engine gives a problem or an optimiser that it has never seen."""

import json
import os
import re
import subprocess
import sys
from functools import partial
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial import KDTree

import popray
from tests.guide import CITIES, OPTIMISER, TOUR, Tour, one_swap

optimise = partial(popray.optimise, workers=1)

ON_RAY = """
import ctypes, os, time

class Mortal(Tour):
    @staticmethod
    def optimiser(subproblem, generator, budget):
        if os.getpid() != DRIVER and not os.path.exists("died"):
            open("died", "w").close()
            os._exit(1)
        if not os.path.exists("held"):
            open("held", "w").close()
            ctypes.PyDLL(None).sleep(12)  # with the GIL, for longer than an actor may be silent
            print("from a worker")
        return Tour.optimiser(subproblem, generator, budget)

DRIVER, steps = os.getpid(), {"deterministic": True, "max_subproblems": 150}
shared = popray.optimise(Mortal(cities), workers=2, address="local", **steps)
alone = popray.optimise(Tour(cities), workers=1, **steps)
assert shared.trace["event"].to_pylist().count("lost") == 1
assert shared.solution["order"].tolist() == alone.solution["order"].tolist()
assert shared.cost < 0.8 * shared.start_cost
"""


@pytest.mark.skipif(
    "POPRAY_TEST_NETWORK" not in os.environ, reason="it starts Ray: run it under tests/offline"
)
def test_the_guide_runs_as_a_script_and_its_class_survives_a_crash_and_a_held_gil_on_ray(tmp_path):
    assert len(TOUR.splitlines()) < 80
    (tmp_path / "mine.py").write_text(TOUR + OPTIMISER + ON_RAY)
    ran = subprocess.run(
        [sys.executable, "mine.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert ran.returncode == 0, ran.stderr
    assert ran.stdout.startswith("No fault in")
    assert "from a worker" in ran.stdout


def test_a_resumed_run_ends_as_an_undisturbed_one(tmp_path):
    kept = {"checkpoint": tmp_path / "c.npz", "deterministic": True}
    optimise(Tour(CITIES), max_subproblems=7, **kept)
    resumed = optimise(Tour(CITIES), max_subproblems=20, resume=True, **kept)
    assert resumed.cost == optimise(Tour(CITIES), max_subproblems=20, deterministic=True).cost
    for other in (Tour(2 * CITIES), Tour(CITIES[:50])):
        before = other.cost
        with pytest.raises(popray.InputError, match="other data"):
            optimise(other, resume=True, **kept)
        assert other.cost == before
    with pytest.raises(popray.InputError, match="another optimiser"):
        optimise(Tour(CITIES), resume=True, optimiser=Tour.optimiser, **kept)


def test_an_interrupt_or_a_failing_optimiser_leaves_the_best_so_far():
    def interrupt(progress):
        raise KeyboardInterrupt

    result = optimise(tour := Tour(CITIES), callback=interrupt)
    assert (result.stop, result.cost) == ("interrupted", tour.price(result.solution["order"]))
    with pytest.raises(popray.SearchFailed, match="ZeroDivisionError") as failure:
        optimise(tour, optimiser=lambda *_: 1 / 0)
    assert failure.value.result.cost == result.cost < result.start_cost


def test_an_experiment_takes_problems_and_notices_other_data(tmp_path):
    study = partial(popray.experiment, out=tmp_path, seeds="1-2", workers=1, max_subproblems=5)
    problems = {"tour": Tour(CITIES), "medians": popray.PMedian(CITIES, 5)}
    done = study(problems)
    alone = optimise(Tour(CITIES), seed=1, max_subproblems=5, deterministic=True)
    assert done.runs["cost"][0].as_py() == alone.cost < problems["tour"].cost
    best = np.load(tmp_path / "best/tour/solution.npz")["order"]
    assert problems["tour"].price(best) == done.best["tour"]["cost"]
    assert study(problems).summary()["reused"] == 4
    with pytest.raises(popray.InputError, match="has changed"):
        study({"tour": Tour(CITIES[::-1])})


@pytest.mark.parametrize(
    ("problem", "given", "words"),
    [
        (Tour, {}, "is a class"),
        ([], {}, "lacks parts"),
        (Tour(CITIES), {"method": "lru"}, "CDN instances only"),
    ],
)
def test_what_cannot_be_run_is_refused(problem, given, words):
    with pytest.raises(popray.InputError, match=words):
        optimise(problem, **given)


def test_a_placement_of_ones_own_is_routed_and_priced_as_by_hand():
    instance = popray.make_instance(
        periods=2,
        servers={"server": ["rio", "lisbon"], "disk_mb": [300, 300], "bandwidth_mbps": [800, 800]},
        contents={"content": ["film"], "size_mb": [300], "origin": ["rio"]},
        requests={
            "content": ["film"],
            "site": ["lisbon"],
            "period": [1],
            "max_rate_mbps": [40],
            "count": [10],
        },
        latency={"source": ["rio"], "target": ["lisbon"], "rtt_ms": [100]},
    )
    start, seen = popray.solve(instance, method="hnh").plan, []

    def everywhere(near, generator, budget):
        held = near.held | ~near.pinned
        seen.append((near.gain(held), near.gain(~near.held), near.appeal.sum(), near.sent_mb.sum()))
        return held

    assert popray.solve(instance, workers=1, start=start, optimiser=everywhere).cost == pytest.approx(300)
    assert seen[0] == pytest.approx((700, -np.inf, 1000, 3000))
    with pytest.raises(popray.SearchFailed, match="changes a pinned cell"):
        popray.solve(instance, workers=1, optimiser=lambda near, *_: ~near.held)


def test_an_experiment_notices_an_edited_optimiser(tmp_path):
    def study(optimiser):
        instances = {"x": {"servers": 4, "periods": 4, "requests_per_server": 5}}
        return popray.experiment(instances, tmp_path, seeds=1, workers=1, optimiser=optimiser)

    study(lambda *given: one_swap(*given))
    assert "<lambda>" in json.loads((tmp_path / "best/x/summary.json").read_text())["settings"]["optimiser"]
    assert study(lambda *given: one_swap(*given)).summary()["reused"] == 1
    with pytest.raises(popray.InputError, match="optimiser was"):
        study(lambda *given: None)


def test_an_error_that_passes_is_reported_once_with_its_traceback():
    calls = count()

    def moody(*given):
        if (call := next(calls)) % 5 == 0:
            raise ValueError(f"call {call}")
        return Tour.optimiser(*given)

    with pytest.warns(popray.PoprayWarning) as warned:
        result = optimise(Tour(CITIES), optimiser=moody, max_subproblems=12)
    assert [str(warning.message).count("in moody") for warning in warned] == [1]
    assert result.notes == ["3 attempts failed with: ValueError: call 0"]


def test_a_solver_that_always_crashes_ends_the_run_with_its_cause():
    with pytest.raises(popray.SearchFailed, match="Aborted") as failure:
        popray.optimise(tour := Tour(CITIES), workers=2, r=100, optimiser=lambda *_: os.abort())
    assert failure.value.result.cost == tour.cost


def test_the_callback_can_stop_a_run_that_gains_nothing():
    result = optimise(
        Tour(CITIES), optimiser=lambda *_: None, time_limit=100, callback=lambda now: now.gain == 0
    )
    assert result.stop == "callback"


@pytest.mark.parametrize(("setting", "least", "most"), [(None, 500, 1000), (30, 15, 30)])
def test_only_a_setting_shortens_a_subproblems_budget(setting, least, most):
    left = {}

    def note(subproblem, generator, budget):
        left[budget.effort] = budget.seconds_left

    given = {"time_limit": 1000, "subproblem_seconds": setting, "callback": lambda _: len(left) >= 3}
    optimise(Tour(CITIES), optimiser=note, **given)
    assert [least < left[effort] <= most for effort in (1, 2, 4)] == [True] * 3


class Tuned(Tour):
    def __init__(self, **options):
        super().__init__(CITIES)
        self.options, self.tree = SimpleNamespace(**options), KDTree(CITIES)


def test_an_experiment_notices_other_arguments_and_code(tmp_path, monkeypatch):
    study = partial(popray.experiment, out=tmp_path, seeds=1, workers=1, max_subproblems=1)
    study({"tour": Tuned(tries=5)})
    assert study({"tour": Tuned(tries=5)}).summary()["reused"] == 1
    with pytest.raises(popray.InputError, match="the code or the arguments"):
        study({"tour": Tuned(tries=6)})
    monkeypatch.setitem(Tour.price.__globals__, "length", partial(Tour.price.__globals__["length"]))
    with pytest.raises(popray.InputError, match="the code or the arguments"):
        study({"tour": Tuned(tries=5)})


def test_a_problems_hash_is_the_same_in_another_process():
    script = """
import popray
from popray.experiments.definitions import definition_of
from tests.library.test_optimise import CITIES, Tuned, one_swap
vehicles, matrix = popray.CVRP("instances/samples/deliveries.vrp"), popray.MatrixPMedian(CITIES, 1)
problems = Tuned(names={"a", "b", "c"}), popray.PMedian(CITIES, 5), matrix, vehicles
print(*map(definition_of, [*problems, one_swap]))
"""
    run = partial(subprocess.check_output, [sys.executable, "-c", script], cwd=Path(__file__).parents[2])
    assert run(env=os.environ | {"PYTHONHASHSEED": "1"}) == run(env=os.environ | {"PYTHONHASHSEED": "2"})


def test_runs_that_were_saved_without_that_hash_are_kept_and_watched_from_then_on(tmp_path):
    study = partial(popray.experiment, out=tmp_path, seeds=1, workers=1, max_subproblems=1)
    study({"tour": Tuned(tries=5)})
    for file in tmp_path.rglob("*.json"):
        file.write_text(re.sub(r'"(setting_)?definition"', '"unknown"', file.read_text()))
    with pytest.warns(popray.PoprayWarning, match="older popray"):
        assert study({"tour": Tuned(tries=5)}).summary()["reused"] == 1
    with pytest.raises(popray.InputError, match="the code or the arguments"):
        study({"tour": Tuned(tries=6)})
