import re
import sys
from functools import partial
from pathlib import Path

import pytest

from benchmarks import __main__ as command, trials
from benchmarks.commands import call
from benchmarks.journal import Journal, code_version
from benchmarks.processes import ROOT, Failed, supervise
from benchmarks.sections import optima, quality
from benchmarks.trials import SEEDS, Trial, run_trials
from popray import __version__, write_instance
from tests.cdn.cases import small_instance
from tests.cdn.oracle import optimum

PAGE = "Before\n<!-- cost: begin -->stale<!-- cost: end -->\n<!-- time: begin --><!-- time: end -->\nAfter\n"


@pytest.fixture
def town(tmp_path, monkeypatch):
    """Runs the section `quality` on one reference instance, and returns the exit status and the page."""
    monkeypatch.setattr(trials, "compile_kernels", lambda: None)
    write_instance(small_instance(1), tmp_path / "reference/town")
    (tmp_path / "reference/values.csv").write_text(
        "instance,servers,bound,proved_optimal\ntown,100,90,false\n"
    )
    (tmp_path / "README.md").write_text(PAGE)

    def run(*flags, section="quality"):
        places = [str(tmp_path), f"--results={tmp_path}", f"--pages={tmp_path}"]
        return command.main([*places, f"--only={section}", *flags]), (tmp_path / "README.md").read_text()

    return run


def save_runs(folder, bound=100, **traces):
    """Each method has a trace for each seed."""
    journal = Journal(folder)
    journal.add("quality town bound", {"bound": bound}, 1)
    for method, name in zip(("popray", "rival", "original"), quality.METHODS, strict=True):
        for seed, trace in zip(SEEDS, traces.get(method, [[[1, 150]]] * 3), strict=True):
            journal.add(
                f"quality town {name} {seed}",
                {"cost": trace[-1][1], "start_cost": trace[0][1], "trace": trace},
                1,
            )


def test_every_method_and_the_bound_run_on_a_small_instance(town, tmp_path, monkeypatch):
    monkeypatch.setattr(quality, "LIMIT", 2.0)
    monkeypatch.setattr(quality, "SEEDS", SEEDS[:1])
    monkeypatch.setattr(quality, "_BOUND_SECONDS_PER_SERVER", 0)
    status, page = town()
    assert (status, page[:6], page[-6:], "stale" in page) == (0, "Before", "After\n", False)
    figures, least = Journal(tmp_path).figures, optimum(small_instance(1))
    assert figures["quality town bound"]["bound"] <= least * (1 + 1e-6)
    for method in quality.METHODS:
        run = figures[f"quality town {method} 3"]
        assert least * (1 - 1e-6) <= run["cost"] == pytest.approx(run["trace"][-1][1])


def test_the_tables_have_medians_worst_cases_and_the_rivals_wins(town, tmp_path):
    popray = [[[1, 110], [2, 104], [5, 102], [9, 100.5]], [[1, 110], [4, 101]], [[3, 110], [8, 103]]]
    save_runs(tmp_path, popray=popray, rival=[[[1, 110], [30, 102]]] * 3)
    status, page = town()
    assert status == 0
    assert "| town | 100 | 10% | 1.00% (3.00%) | 2.00% (2.00%) | 50% (50%) | met |" in page
    assert "wins:** fix-and-optimise on `town` with seed 7, by 0.97%." in page


@pytest.mark.parametrize(
    ("popray", "rival", "verdict"), [(101, 102, "met"), (103, 102, "**missed**"), (151, 160, "**missed**")]
)
def test_popray_must_be_no_dearer_than_either_rival(town, tmp_path, popray, rival, verdict):
    save_runs(tmp_path, popray=[[[1, popray]]] * 3, rival=[[[1, rival]]] * 3)
    assert re.findall(r"(?m)^\| town .* (\S+) \|$", town()[1]) == [verdict]


@pytest.mark.parametrize(
    ("trace", "row"),
    [
        ([[1, 150], [4, 92], [5, 90.5]], "1.0 | 4.0 | 5.0 | 7.0 | 2.22% | 4.0 |  |"),
        ([[3.5, 150], [8, 90]], "3.5 | 4.0 | 8.0 | 7.0 | 2.22% | 8.0 | **draft**, **ORIGINAL**, **rival** |"),
        ([[1, 93]], "1.0 | 4.0 | – | 7.0 | 2.22% | – | **ORIGINAL**, **rival** |"),
    ],
)
def test_the_times_to_a_good_plan_and_the_targets_that_they_miss(town, tmp_path, trace, row):
    journal = Journal(tmp_path)
    journal.add("first town rival", {"cost": 92}, 1)
    for seed in SEEDS:
        journal.add(f"first town popray {seed}", {"trace": trace, "start_seconds": 4}, 1)
        journal.add(f"first town original {seed}", {"trace": [[1, 150], [7, 90]]}, 1)
    assert f"| town | {row}" in town(section="first_seconds")[1]


def test_only_the_measured_sections_are_credited_to_this_code(town, tmp_path):
    credits = "- `quality`, `scale`: old code.\n- `logs`: other code.\n- `speed`: old code."
    (tmp_path / "README.md").write_text(
        f"{PAGE}<!-- provenance: begin -->\n{credits}<!-- provenance: end -->"
    )
    save_runs(tmp_path)
    measured, *kept = re.findall(r"(?m)^- .*", town()[1])
    assert measured.startswith(f"- `quality`: popray {__version__} at {code_version()}, on ")
    assert kept == ["- `scale`, `speed`: old code.", "- `logs`: other code."]


def test_the_readme_changes_only_when_all_its_sections_are_measured(town, tmp_path):
    (tmp_path / "README.md").write_text(
        "<!-- headlines: begin -->old<!-- headlines: end --><!-- gaps: begin --><!-- gaps: end -->"
    )
    Journal(tmp_path).add("gaps town", {"cost": 91.8}, 1)
    status, page = town(section="gaps")
    assert (status, "-->old<!--" in page, "`town` 2.00%" in page) == (0, True, True)


def test_a_plan_below_the_bound_is_not_published(town, tmp_path):
    save_runs(tmp_path, bound=151)
    with pytest.raises(SystemExit, match="costs less than the bound"):
        town()


def test_an_unfinished_section_is_left_as_it_was(town, tmp_path):
    save_runs(tmp_path)
    assert town("--again", "--minutes=0") == (1, PAGE)
    assert not Journal(tmp_path).figures


def test_a_section_without_its_data_says_which_file_it_lacks(tmp_path, capsys):
    assert command.main(["--only=planning", f"--results={tmp_path}", f"--pages={tmp_path}"]) == 1
    assert f"there is no {Path('DATA/traces/news.parquet')}" in capsys.readouterr().err


def test_only_trials_without_a_result_are_run_again_even_after_a_torn_line(tmp_path, monkeypatch):
    monkeypatch.setattr(trials, "compile_kernels", lambda: None)
    measured = []

    def measure(name):
        measured.append(name)
        if measured == ["good", "flaky"]:
            raise Failed("once")
        return {"name": name}

    (tmp_path / "results.jsonl").write_text('{"key": "cut sh')
    for _ in range(3):
        run_trials(
            [Trial(name, 1, partial(measure, name)) for name in ("good", "flaky")], Journal(tmp_path), 60
        )
    assert measured == ["good", "flaky", "flaky"]


def test_a_run_is_stopped_at_the_optimum(tmp_path):
    write_instance(small_instance(1), tmp_path / "town")
    least = optimum(small_instance(1))
    runs = call(optima.solve_until, tmp_path / "town", least, 600)["runs"]
    assert [run["cost"] for run in runs] == pytest.approx([least] * len(SEEDS), rel=1e-6)


@pytest.mark.parametrize(
    ("limits", "reason"), [({"seconds": 0.1}, "took over"), ({"most_mb": 40}, "used over")]
)
def test_a_command_is_ended_at_either_limit(limits, reason):
    greedy = "import time; kept = b'x' * 60_000_000; time.sleep(60)"
    with pytest.raises(Failed, match=reason):
        supervise([sys.executable, "-c", greedy], **limits)


def test_each_marked_block_stands_once_and_is_written_by_the_benchmark():
    pages = "".join(
        page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    )
    code = "".join(module.read_text(encoding="utf-8") for module in ROOT.glob("benchmarks/**/*.py"))
    marked = re.findall(r"<!-- (.+?): begin -->", pages)
    assert marked == re.findall(r"<!-- (.+?): end -->", pages)
    assert [name for name in marked if f'"{name}":' not in code or marked.count(name) > 1] == []
