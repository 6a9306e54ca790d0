import time
from unittest.mock import Mock

import pytest

import popray
from popray.cdn.bound.ascent import Ascent
from popray.cdn.bound.background import BackgroundAscent
from popray.common import formatting
from popray.reporting import summary_rows

pytestmark = pytest.mark.usefixtures("cities")


def test_the_bound_is_just_below_the_price_of_the_one_copy(cli):
    ran = cli("bound cities --json")
    assert (ran.status, ran.json["stop"]) == (0, "converged")
    assert 299.9 < ran.json["bound"] <= 300


def test_no_time_proves_only_zero(cli):
    ran = cli("bound cities --time-limit 0 --json")
    assert (ran.status, ran.json["bound"], ran.json["stop"]) == (0, 0, "time_limit")


def test_a_negative_time_limit_is_refused(cli):
    assert cli("bound cities --time-limit -1").status == 2


def test_ctrl_c_keeps_the_bound_so_far(cli, monkeypatch):
    def press_once_there_is_one(work):
        while work.ascent.value == 0:
            time.sleep(0.001)
        raise KeyboardInterrupt

    monkeypatch.setattr(BackgroundAscent, "wait", press_once_there_is_one)
    ran = cli("bound cities --json")
    assert (ran.status, ran.json["stop"]) == (130, "interrupted")
    assert 0 < ran.json["bound"] <= 300


def test_a_bound_that_runs_out_of_memory_fails_its_command_but_loses_no_plan(cli, cities, monkeypatch):
    popray.bound(cities)  # compiles, which must not be what fails
    monkeypatch.setattr(Ascent, "run", Mock(side_effect=MemoryError))
    assert cli("bound cities").status == 1
    ran = cli("solve cities --workers 1 --bound --json")
    assert (ran.status, ran.json["cost"], ran.json["bound"]) == (0, pytest.approx(300), 0)
    assert "MemoryError" in ran.err


def test_solve_reports_the_gap(cli):
    summary = cli("solve cities --workers 1 --bound --json").json
    assert 299.9 < summary["bound"] <= 300
    assert summary["gap"] == pytest.approx(300 / summary["bound"] - 1)
    assert "at most 0.01% above optimal" in cli("solve cities --workers 1 --bound").out


def test_solve_proves_nothing_unless_asked(cli):
    summary = cli("solve cities --workers 1 --json").json
    assert (summary["bound"], summary["gap"]) == (None, None)


def test_solve_with_no_time_for_a_bound_has_no_gap(cli):
    summary = cli("solve cities --workers 1 --bound --time-limit 0 --json").json
    assert (summary["bound"], summary["gap"]) == (0, None)


def test_printed_figures_are_rounded_so_that_they_stay_true():
    assert summary_rows.bound_rows(1234.569, 0.0171) == [
        ("Bound", "1,234.56, so the plan is at most 1.8% above optimal")
    ]
    assert formatting.at_least(0.123456) == "0.1234"
