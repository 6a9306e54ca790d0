import csv
import json
import shutil
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from filelock import FileLock

import popray
from popray import InputError, NoPlanError
from popray.cdn.initial import first_plan
from popray.experiments import runner as experiment_runner
from popray.experiments.results import open_index, write_results
from popray.solving.cdn import runner

QUICK = {"workers": 1, "max_subproblems": 2, "r": 3, "preset": "paper", "iterations": 2}


def run(instances="day", out="out", **more):
    return popray.experiment(instances, out, **{"seeds": "1-3", **QUICK, **more})


def rows(out="out", without=()):
    with Path(out, "runs.csv").open(encoding="utf-8", newline="") as file:
        return [{key: row[key] for key in row.keys() - without} for row in csv.DictReader(file)]


@pytest.fixture
def solved(monkeypatch):
    """The seeds of the runs that are made. A seed in `solved.faults` raises its error instead."""

    class Seeds(list):
        def __init__(self):
            self.faults = {}

    seeds, real = Seeds(), runner.run

    def noting(instance, running, **more):
        settings = running.settings
        if settings.max_subproblems != 0:  # which is a worker's warm-up
            seeds.append(settings.seed)
            if settings.seed in seeds.faults:
                raise seeds.faults[settings.seed]
        return real(instance, running, **more)

    monkeypatch.setattr(runner, "run", noting)
    return seeds


@pytest.mark.parametrize("settings", [{"preset": None}, {}, {"method": "ilsam"}])
def test_a_run_has_the_plan_of_its_seed_alone(day, settings):
    run(seeds=[4, 9], **settings)
    for row in rows():
        alone = popray.solve(day, **QUICK | settings, seed=int(row["seed"]), deterministic=True)
        plan = popray.read_plan(Path("out", row["folder"]))
        assert plan.placement.to_pylist() == alone.placement.to_pylist()
        assert plan.deliveries.to_pylist() == alone.deliveries.to_pylist()
        assert float(row["cost"]) == alone.cost < alone.start_cost


def test_the_folder_has_every_run_their_traces_and_the_best_plan(day):
    done = run(settings={"small": {"r": 2}, "lru": {"method": "lru"}}, format="csv")
    assert [(row["instance"], row["setting"], row["method"], row["seed"]) for row in rows()] == [
        ("day", setting, method, seed)
        for setting, method in [("small", "popmusic"), ("lru", "lru")]
        for seed in "123"
    ]
    traces = pq.read_table("out/traces.parquet")
    assert done.traces() == traces
    for row in rows():
        checked = popray.check(day, Path("out", row["folder"]))
        assert checked.valid
        assert checked.cost == pytest.approx(float(row["cost"]), rel=1e-12)
        own = traces.filter((pc.field("setting") == row["setting"]) & (pc.field("seed") == int(row["seed"])))
        assert own.drop_columns(["instance", "setting", "seed"]) == pq.read_table(
            Path("out", row["folder"], "trace.parquet")
        )
    least = min(float(row["cost"]) for row in rows())
    assert popray.check(day, "out/best/day").cost == pytest.approx(least, rel=1e-12)
    assert done.best["day"]["cost"] == least
    assert write_results(open_index("out")).tables() == done.tables()


def test_the_best_runs_report_goes_when_a_cheaper_run_replaces_it(day):
    settings = {"cache": {"method": "lru"}}
    popray.experiment({"day": day}, "out", seeds=[1], settings=settings, workers=1)
    (report,) = popray.report("out/best/day", instance=day)
    popray.experiment({"day": day}, "out", seeds=[1], settings=settings, workers=1)
    assert report.exists()
    settings["plan"] = {"max_subproblems": 2}
    done = popray.experiment({"day": day}, "out", seeds=[1], settings=settings, workers=1)
    assert (done.best["day"]["setting"], report.exists()) == ("plan", False)


def test_the_start_is_made_once_shared_and_left_off_the_clock(day, monkeypatch):
    made, real = [], first_plan.place_online
    monkeypatch.setattr(first_plan, "place_online", lambda *given: made.append(1) or real(*given))
    settings = {"POP": {}, "ORIGINAL": {"method": "ilsam"}, "ours": {"preset": None, "start": "hnh"}}
    run(settings=settings, seeds=1)
    run(settings=settings, seeds="1-2")
    assert len(made) == 1
    hnh = popray.solve(day, method="hnh").cost
    assert [float(row["start_cost"]) for row in rows()] == pytest.approx([hnh] * 6, rel=1e-9)


def test_each_instance_is_read_once(day, monkeypatch):
    from popray.experiments import inputs

    read = []
    monkeypatch.setattr(
        inputs, "read_instance", lambda place: read.append(place) or popray.read_instance(place)
    )
    run([day, "day", "day/../day"], settings={"a": {}, "b": {"r": 2}})
    assert len(read) == 1


def test_a_stopped_experiment_goes_on_to_the_same_table(day, solved):
    run(out="undisturbed", seeds="1-4")
    solved.clear()
    solved.faults[3] = KeyboardInterrupt()
    stopped = run(seeds="1-4")
    assert (stopped.missing, [row["seed"] for row in rows()]) == (2, ["1", "2"])
    del solved.faults[3]
    Path("out/runs/day/popmusic-paper/seed-2/summary.json").unlink()  # as if killed while it was written
    assert run(seeds="1-4").summary()["reused"] == 1
    assert solved == [1, 2, 3, 2, 3, 4]
    assert rows(without={"seconds"}) == rows("undisturbed", without={"seconds"})


def test_the_callback_sees_the_counts_and_can_stop_it(day):
    seen = []
    stopped = run(callback=lambda progress: seen.append(progress) or progress.done == 2)
    assert {progress.done + progress.running + progress.left for progress in seen} == {3}
    assert [progress.seconds_left is None for progress in seen[:-1]] == [not p.done for p in seen[:-1]]
    assert stopped.missing == 1


@pytest.mark.parametrize("error", [NoPlanError("=no plan"), ZeroDivisionError("a bug"), MemoryError()])
def test_a_failure_is_recorded_and_tried_again_by_the_next_command(day, solved, error):
    solved.faults[2] = error
    assert run().failed == 1
    assert [row["status"] for row in rows()] == ["done", "failed", "done"]
    assert (str(error) or "memory") in rows()[1]["error"]
    assert (rows()[1]["cost"], rows()[1]["folder"]) == ("", "")
    assert not rows()[1]["error"].startswith("=")
    solved.faults.clear()
    assert run().failed == 0
    assert solved == [1, 2, 3, 2]
    assert not list(Path("out").rglob("*.error.txt"))


def test_an_instance_with_no_start_fails_its_own_runs_only(day):
    crammed = popray.make_instance(
        periods=3,
        servers={"server": ["a", "b", "c"], "disk_mb": [3, 3, 0], "bandwidth_mbps": [1, 1, 0]},
        contents={
            "content": ["x", "y", "z"],
            "size_mb": [2, 2, 2],
            "origin": ["a", "b", "a"],
            "first_period": [0, 0, 1],
        },
        requests={"content": ["x"], "site": ["c"], "period": [1], "max_rate_mbps": [1]},
        latency={"source": ["a", "b"], "target": ["b", "c"], "rtt_ms": [1, 1]},
    )
    run({"crammed": crammed, "day": day}, seeds="1-2")
    assert [row["status"] for row in rows()] == ["failed", "failed", "done", "done"]
    assert "cannot all be held" in rows()[0]["error"]


def test_a_changed_setting_is_refused_and_force_replaces_only_its_runs(day, solved):
    run(settings={"a": {}, "b": {"r": 2}}, seeds=1)
    before = Path("out/runs.csv").read_bytes()
    with pytest.raises(InputError, match=r"1 finished run .* setting 'b', r was 2 and is 4.*--force"):
        run(settings={"a": {}, "b": {"r": 4}}, seeds=1)
    assert Path("out/runs.csv").read_bytes() == before
    run(settings={"a": {}, "b": {"r": 4}}, seeds=1, force=True)
    assert (len(solved), [row["r"] for row in rows()]) == (3, ["3", "4"])


def test_a_changed_instance_is_noticed_but_a_moved_one_is_not(day, solved):
    run(seeds=1)
    moved = shutil.copytree(day, "elsewhere/day")
    run(moved, seeds=1)
    assert solved == [1]
    (day / "instance.toml").write_text((day / "instance.toml").read_text().replace("delay = 1", "delay = 2"))
    with pytest.raises(InputError, match="instance 'day' has changed"):
        run(seeds=1)
    run(seeds=1, force=True)
    assert popray.check(day, "out/best/day").cost == pytest.approx(float(rows()[0]["cost"]))
    assert float(rows()[0]["start_cost"]) == pytest.approx(popray.solve(day, method="hnh").cost)


def test_a_users_start_is_never_beaten_from_above_and_its_change_is_noticed(day):
    good = popray.solve(day, workers=1, max_subproblems=6)
    popray.write_result(good, "plan")
    assert max(run(start="plan", seeds=1).runs["cost"].to_pylist()) <= good.cost
    popray.write_result(popray.solve(day, method="lru"), "plan", force=True)
    with pytest.raises(InputError, match="a different start plan"):
        run(start="plan", seeds=1)


def test_any_name_stays_text_and_inside_the_folder(day):
    names = ["=cmd|'x'!A1", "../../up", "a/b", "a_b", "São Paulo", "."]
    done = run({"@day": day}, settings={name: {"method": "lru"} for name in names}, seeds=1)
    assert done.runs["setting"].to_pylist() == names
    assert (rows()[0]["instance"], rows()[0]["setting"]) == ("'@day", "'=cmd|'x'!A1")
    folders = {Path("out", row["folder"]).resolve() for row in rows()}
    assert len(folders) == len(names)
    assert {folder.parents[2] for folder in folders} == {Path("out/runs").resolve()}


def test_a_generated_instance_is_saved_beside_its_plans():
    run({"made": {"servers": 4, "periods": 5}}, seeds=1)
    summary = json.loads(Path("out/best/made/summary.json").read_text())
    assert popray.check(summary["instance"], "out/best/made").cost == pytest.approx(summary["cost"])


def test_a_folder_of_other_things_is_left_alone(day):
    before = sorted(day.iterdir())
    with pytest.raises(InputError, match="never overwrites"):
        run(out="day", force=True)
    assert sorted(day.iterdir()) == before


def test_two_commands_cannot_share_a_folder(day):
    Path("out").mkdir()
    with FileLock("out/.lock"), pytest.raises(InputError, match="Another popray"):
        run()


def test_a_newer_format_is_refused(day):
    Path("out").mkdir()
    Path("out/experiment.json").write_text('{"format": 2, "written_by": "popray"}')
    with pytest.raises(InputError, match="Upgrade popray"):
        run()


def test_no_more_runs_at_once_than_there_are_cores(monkeypatch):
    monkeypatch.setattr(experiment_runner, "usable_cores", lambda: 4)
    assert experiment_runner.ExecutionOptions(None, None, "csv", False).workers_for(100) == 4
    assert experiment_runner.ExecutionOptions(None, None, "csv", False).workers_for(3) == 3
    assert experiment_runner.ExecutionOptions(None, "auto", "csv", False).workers_for(100) == 100
    with pytest.warns(popray.PoprayWarning, match="using 4"):
        assert experiment_runner.ExecutionOptions(9, None, "csv", False).workers_for(100) == 4
