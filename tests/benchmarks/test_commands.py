import math
import sys
from pathlib import Path

import pytest

from benchmarks import compare, sweep
from benchmarks.goals import Goal
from benchmarks.journal import Journal, Record
from benchmarks.processes import supervise
from benchmarks.runs import Case, runs_of
from popray import write_instance
from tests.cdn.cases import small_instance
from tests.cdn.oracle import optimum

CASE = Case("town", "0")


def record(run, value, seconds=1.0, **more):
    identity = run.key, run.case.name, run.case.digest, run.method, run.limit, run.workers, run.seed
    return Record(*identity, seconds, 100.0, "a machine", "1", value, **more)


def test_a_comparison_is_run_once_and_written_between_the_marks(tmp_path):
    write_instance(small_instance(1), tmp_path / "town")
    page = tmp_path / "page.md"
    page.write_text("Before\n<!-- compare: begin -->stale<!-- compare: end -->\nAfter\n")
    words = [str(tmp_path / "town"), f"--page={page}", f"--results={tmp_path}", "--seeds=3"]
    compare.main([*words, "--methods=highs"])
    assert not (tmp_path / "images").exists()
    compare.main([*words, "--methods=highs", "--plot", "town"])
    text = page.read_text()
    assert f"| HiGHS | 3 | {optimum(small_instance(1)):,.2f} |" in text
    assert (text[:6], text[-6:], "stale" in text) == ("Before", "After\n", False)
    assert (tmp_path / "images/cost-against-time.png").exists()
    assert len((tmp_path / "results.jsonl").read_text().splitlines()) == 1


def test_every_win_of_a_rival_is_listed_even_after_a_torn_line(tmp_path):
    (tmp_path / "results.jsonl").write_text('{"key": "cut sh')
    journal = Journal(tmp_path)
    for method, costs in {"popray": [100, 100, 125], "original": [90, 95, 130], "lru": [110]}.items():
        for run, cost in zip(runs_of(CASE, method, 10, 2, [3, 5, 7]), costs, strict=True):
            journal.add(record(run, cost))
    compare.main(["--no-runs", f"--page={tmp_path / 'page.md'}", f"--results={tmp_path}"])
    assert [line for line in (tmp_path / "page.md").read_text().splitlines() if line.startswith("- ")] == [
        "- town, 10 s × 2: ORIGINAL is cheaper by the median (-5.0%), on seed 3 (-10.0%), on seed 5 (-5.0%).",
        "- town, 10 s × 2: LRU is cheaper on seed 7 (-12.0%).",
    ]


@pytest.mark.parametrize(
    ("method", "seconds"), [("popray", 10), ("paper", 10), ("original", 30), ("highs", 30)]
)
def test_every_method_gets_the_same_core_seconds(method, seconds):
    assert f"--time-limit={seconds}.0" in runs_of(CASE, method, 10, 3, [3])[0].command(Path(), Path(), 1)


@pytest.mark.parametrize(
    ("target", "values", "verdict"),
    [
        ({"kind": "cost"}, [99, 100, 150], "met"),
        ({"kind": "cost"}, [99, 101, 101], "**missed**"),
        ({"kind": "cost"}, [99, None, None], "**missed** (failed: popray)"),
        ({"kind": "cost", "within": 0.02}, [101, 101, 101], "met"),
        ({"kind": "cost", "converged_in": 30}, [99, 99, 99], "**missed**"),
        ({"kind": "cost", "first_plan_in": 10}, [99, 99, 99], "**missed**"),
        ({"kind": "cost"}, [89, 99, 99], "**wrong: a plan costs less than a bound**"),
        ({"kind": "cost", "of": "bound", "within": 0.03, "own_bound": 5}, [99, 99, 99, 97], "met"),
        ({"kind": "bound", "within": 0.005}, [89.6], "met"),
        ({"kind": "bound", "within": 0.005}, [89.5], "**missed**"),
        ({"kind": "bound"}, [None], "**missed** (failed: bound)"),
        ({"kind": "bound"}, [101], "**wrong: a plan costs less than a bound**"),
        ({"kind": "rival", "rivals": ["lru", "highs"]}, [95, 200, 96], "met"),
        ({"kind": "rival", "rivals": ["lru", "highs"]}, [95, 200, 95], "**missed**"),
        ({"kind": "rival", "rivals": ["lru", "highs"]}, [95, 200, None], "**missed** (failed: highs)"),
    ],
)
def test_verdicts_on_targets(target, values, verdict):
    goal = Goal(CASE, bound=90, best_known=100, **target)
    records = [record(run, value) for run, value in zip(goal.runs([3, 5, 7]), values, strict=True)]
    assert goal.judge(records)[2] == verdict


@pytest.mark.parametrize(("seconds", "memory_gb", "reason"), [(0.1, math.inf, "time"), (60, 0.04, "memory")])
def test_a_command_is_ended_at_either_limit(seconds, memory_gb, reason):
    greedy = "import time; kept = b'x' * 60_000_000; time.sleep(60)"
    assert supervise([sys.executable, "-c", greedy], seconds, memory_gb).killed_for == reason


def test_the_sweep_names_its_worst_cases_and_a_failed_run_misses_the_target(tmp_path):
    journal, page = Journal(tmp_path), tmp_path / "page.md"
    words = ["--no-runs", f"--page={page}", f"--results={tmp_path}"]
    values = {("tight", 30, 0.3, "all"): (104, 110, 100), ("disk", 30, 0.3, "all"): (101, 100, 100)}
    for instance, three in values.items():
        for run, value in zip(runs := sweep._runs(instance, 30, 3), three, strict=True):
            journal.add(record(run, value))
    sweep.main(words)
    assert "the worst gap is 4.00%, on `tight-30-0.3-all` (target 10%: met)" in page.read_text()
    assert "the worst is +1.000%, on `disk-30-0.3-all` (target +0.1%: **missed**)" in page.read_text()
    journal.add(record(runs[-1], None))
    sweep.main(words)
    assert "on `disk-30-0.3-all` (target 10%: **missed**)" in page.read_text()
