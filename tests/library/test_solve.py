"""`popray.solve`: how it behaves inside somebody else's program."""

import json
import math
import signal
import sys

import pyarrow.parquet as pq
import pytest

import popray
from popray.popmusic.trace import without_drafts
from tests.workers.isolation import needs_isolation, observe, run_offline


@pytest.fixture(scope="module")
def instance():
    return popray.generate(12, seed=3, family="tight", periods=8, requests_per_server=20)


@pytest.fixture(scope="module")
def poor_start(instance):
    return popray.solve(instance, method="hnh").plan


def test_the_callback_sees_each_gain(instance, poor_start):
    seen = []
    result = popray.solve(instance, start=poor_start, workers=1, r=1, callback=seen.append)
    gains = [(row["cost"], row["gain"]) for row in result.trace.to_pylist() if row["event"] == "gain"]
    assert len(gains) > 1
    assert [(progress.cost, progress.gain) for progress in seen if progress.gain] == gains


def test_the_callback_stops_the_run(instance, poor_start):
    result = popray.solve(instance, start=poor_start, workers=1, callback=lambda now: now.gain > 0)
    assert result.stop == "callback"
    assert result.trace["event"].to_pylist().count("gain") == 1


def test_an_interrupt_keeps_the_best_plan_so_far(instance, poor_start):
    def interrupt(progress):
        raise KeyboardInterrupt

    result = popray.solve(instance, start=poor_start, workers=1, callback=interrupt)
    assert result.stop == "interrupted"
    assert result.cost < result.start_cost


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["popmusic", "hnh"])
def test_a_run_prints_nothing_and_leaves_signal_handlers_alone(instance, method, capfd, monkeypatch):
    installed = []
    monkeypatch.setattr(signal, "signal", lambda *handler: installed.append(handler))
    popray.solve(instance, workers=1, method=method, max_subproblems=5)
    assert installed == []
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("preset", [None, "paper"])
def test_a_time_limit_of_zero_gives_the_first_valid_plan_and_says_so(instance, preset):
    result = popray.solve(instance, workers=1, time_limit=0, preset=preset)
    assert popray.check(instance, result.plan).valid
    assert (result.stop, result.subproblems) == ("time_limit", 0)
    assert "time limit" in result.notes[0]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("time_limit", value) for value in (-1, math.nan, math.inf, "10")),
        *(("workers", value) for value in (0, 1.5, True)),
        *(("seed", value) for value in (-1, None)),
        *((name, 0) for name in ("r", "iterations")),
        ("max_subproblems", -1),
        ("method", "tabu"),
        ("preset", "thesis"),
    ],
)
def test_a_bad_setting_is_refused_with_its_remedy(instance, name, value):
    with pytest.raises(popray.InputError, match=rf"^{name} .* Make it"):
        popray.solve(instance, **{"workers": 1, name: value})


def test_a_misspelt_setting_is_refused_with_a_guess(instance):
    with pytest.raises(popray.InputError, match="Did you mean time_limit"):
        popray.solve(instance, workers=1, timelimit=3)


def test_one_worker_never_imports_ray(tmp_path):
    script = (
        "import sys, popray;"
        "result = popray.solve(popray.generate(70, periods=3), workers=1, max_subproblems=3);"
        "print(result.subproblems, 'ray' in sys.modules)"
    )
    seen = run_offline([sys.executable, "-c", script], tmp_path)
    assert (seen.stdout, seen.stderr) == ("3 False\n", "")


@needs_isolation
def test_the_command_solves_on_ray_actors_and_stays_on_this_machine(tmp_path):
    instance, folder = popray.generate(40, seed=1, periods=10), tmp_path / "instance"
    popray.write_instance(instance, folder)
    popray.solve(instance, workers=1, max_subproblems=1)  # compiles, if no test has yet
    options = {"deterministic": True, "max_subproblems": 12, "r": 3}
    command = [sys.executable, "-m", "popray", "solve", folder, "--out", tmp_path / "run", "--json"]
    flags = [f"--{name.replace('_', '-')}={value}".removesuffix("=True") for name, value in options.items()]
    observe([*command, "--workers=2", "--address=local", "--bound", *flags], tmp_path).assert_clean()
    assert all(
        ":" in worker
        for worker in without_drafts(pq.read_table(tmp_path / "run/trace.parquet"))["worker"].to_pylist()[
            1:-1
        ]
    )
    alone, plan = popray.solve(instance, workers=1, bound=True, **options), popray.read_plan(tmp_path / "run")
    assert plan.deliveries.to_pylist() == alone.deliveries.to_pylist()
    assert json.loads((tmp_path / "run/summary.json").read_text())["bound"] == alone.bound > 0.9 * alone.cost
    assert popray.check(folder, plan).cost == alone.cost < alone.start_cost
