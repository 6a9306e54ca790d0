import fcntl
import json
import os
import signal
from pathlib import Path

import pytest

from popray.solving.cdn import runner
from popray.solving.settings import METHODS

pytestmark = pytest.mark.usefixtures("cities")
SOLVE = "solve cities --workers 1"


@pytest.fixture
def during(monkeypatch):
    """Has an action done at each report of a phase, in the real solver."""

    def arrange(phase, action):
        run = runner.run

        def run_with_action(instance, running, **options):
            watch = running.on_progress

            def watch_and_act(progress):
                watch(progress)
                if progress.phase == phase:
                    action()

            running.on_progress = watch_and_act
            return run(instance, running, **options)

        monkeypatch.setattr(runner, "run", run_with_action)

    return arrange


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def test_the_json_is_the_saved_summary_of_a_valid_plan(cli):
    ran = cli(f"{SOLVE} --out run --json")
    assert (ran.status, ran.json["cost"]) == (0, pytest.approx(300))
    assert ran.json == json.loads(Path("run/summary.json").read_text())
    assert {"format", "terms", "start_cost", "subproblems", "seconds", "stop", "versions"} <= set(ran.json)
    assert cli("check cities run --json").json["cost"] == pytest.approx(300)


def test_people_get_a_summary_and_logs_get_timed_lines(cli):
    ran = cli(f"{SOLVE} --out run")
    assert "0.3 GB in 1 copy" in ran.out
    assert " s] constructing" in ran.err
    assert "\x1b" not in ran.err


def test_each_run_gets_a_new_folder_by_default(cli):
    folders = {Path(cli(f"{SOLVE} --json").json["folder"]) for _ in range(2)}
    assert folders == set(Path("runs").iterdir())
    assert len(folders) == 2


def test_flags_reach_the_settings(cli):
    typed = {"seed": 7, "r": 2, "iterations": 3, "max_subproblems": 1, "time_limit": 600, "preset": "paper"}
    words = [f"--{name.replace('_', '-')}={value}" for name, value in typed.items()]
    assert cli(f"{SOLVE} --json", *words).json["settings"].items() >= typed.items()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_a_valid_plan(cli, method):
    assert cli(f"{SOLVE} --method {method} --format csv --out run").status == 0
    assert cli("check cities run").status == 0


@pytest.mark.parametrize("flag", ["--workers 0", "--time-limit -1", "--time-limit nan", "--start absent"])
def test_a_bad_setting_exits_with_2_and_makes_no_folder(cli, flag):
    assert cli(f"{SOLVE} {flag}").status == 2
    assert os.listdir() == ["cities"]


def test_an_unusable_folder_is_refused_before_solving(cli, monkeypatch):
    monkeypatch.setattr(runner, "run", lambda *_, **__: pytest.fail("solved first"))
    assert cli(f"{SOLVE} --out cities --force").status == 2


def test_a_run_is_improved_in_place_only_with_force(cli, from_rio):
    cli("route cities from-rio --out run")
    assert cli(f"{SOLVE} --start run --out run").status == 2
    assert cli("check cities run --json").json["cost"] == pytest.approx(1000)
    assert cli(f"{SOLVE} --start run --out run --force").status == 0
    assert cli("check cities run --json").json["cost"] == pytest.approx(300)


def test_a_folder_in_which_another_search_runs_is_refused(cli):
    Path("run").mkdir()
    fcntl.flock(other := os.open("run", os.O_RDONLY), fcntl.LOCK_EX)
    ran = cli(f"{SOLVE} --out run --force")
    os.close(other)
    assert (ran.status, "Another popray is at work in run" in ran.err) == (2, True)


def test_the_plan_is_kept_elsewhere_if_its_folder_is_taken_meanwhile(cli, during):
    during("checking", lambda: Path("run/notes").write_text("mine"))
    ran = cli(f"{SOLVE} --out run")
    (kept,) = Path("runs").iterdir()
    assert (ran.status, Path("run/notes").read_text()) == (1, "mine")
    assert str(kept) in ran.err
    assert cli("check cities", kept).status == 0


@pytest.mark.parametrize("phase", ["searching", "checking"])
def test_ctrl_c_saves_the_best_plan(cli, during, phase):
    during(phase, ctrl_c)
    assert cli(f"{SOLVE} --out run").status == 130
    assert cli("check cities run").status == 0


def test_ctrl_c_before_there_is_a_plan_leaves_nothing(cli, during):
    during("constructing", ctrl_c)
    ran = cli(f"{SOLVE} --out run --json")
    assert (ran.status, ran.json["status"]) == (130, 130)
    assert os.listdir() == ["cities"]
