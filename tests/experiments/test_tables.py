import pyarrow as pa
import pytest

from popray.experiments.design import RunKey
from popray.experiments.table_formats import format_tables
from popray.experiments.tables import costs_at, summary_tables


def tables_of(costs):
    """`costs` has a list, by seed, for each instance and setting. Every start costs 200."""
    runs = [
        {"instance": instance, "setting": setting, "seed": seed, "cost": cost, "status": "done"}
        | {"start_cost": 200.0, "seconds": 2.0 + seed, "subproblems": 22, "servers": 12, "parts": 10}
        for (instance, setting), listed in costs.items()
        for seed, cost in enumerate(listed)
    ]
    at_marks = {RunKey(*(run[name] for name in RunKey._fields)): [None, 2 * run["cost"]] for run in runs}
    return summary_tables([*runs, {"status": "failed"}], [0.5, 3], at_marks)


def rows_of(name, costs):
    return dict(tables_of(costs))[name]


def test_the_figures_of_a_setting_on_an_instance():
    costs = {("i", "s"): [90.0, 100.0, 110.0]}
    names = {"instance": "i", "setting": "s"}
    figures = {"runs": 3, "mean": 100, "best": 90, "worst": 110, "deviation": 10, "gain": 0.5, "seconds": 3}
    assert rows_of("costs", costs) == [pytest.approx(names | figures | {"subproblems_per_server": 2.2})]
    assert rows_of("marks", costs) == [names | {"0.5": None, "3": 200}]
    assert rows_of("wilcoxon", costs) == rows_of("settings", costs) == []


def test_wilcoxon_gives_the_exact_chance_and_holm_its_correction():
    base = [100.0, 101, 102, 103, 104, 105]
    rows = rows_of(
        "wilcoxon",
        {
            ("i", "a"): base,
            ("i", "worse"): [cost + 1 + place for place, cost in enumerate(base)],
            ("i", "same"): [cost * (1 + 1e-13) for cost in base],
        },
    )
    # Of the 2⁶ patterns of signs, two are as one-sided as this.
    assert [row["p"] for row in rows] == pytest.approx([2 / 64, 1, 2 / 64])
    assert [row["p_holm"] for row in rows] == pytest.approx([6 / 64, 1, 6 / 64])
    assert [(row["first_cheaper"], row["second_cheaper"]) for row in rows] == [(6, 0), (0, 0), (0, 6)]


def test_wilcoxon_ranks_shares_and_pairs_only_what_both_have():
    costs = {("small", "a"): [10.0, 10, 10, 10], ("small", "b"): [11.0, 12, 13]}
    costs |= {("large", "a"): [1e6], ("large", "b"): [1e6 - 100]}
    (row,) = rows_of("wilcoxon", costs)
    # The one win of b has the lowest rank: of 2⁴ patterns, two on each side have a sum of ranks up to 1.
    assert (row["pairs"], row["p"]) == (4, pytest.approx(4 / 16))


def test_a_mark_reads_the_latest_cost_and_the_limit_reads_the_last():
    trace = pa.table({"seconds": [1.0, 2.0, 5.1], "cost": [30.0, 20.0, 10.0]})
    assert costs_at(trace, [0.5, 1, 4.9, 5], time_limit=5) == [None, 30, 20, 10]
    assert costs_at(trace, [5, 60], time_limit=None) == [20, 10]


def test_a_cost_of_nothing_divides_nothing():
    assert "nan" not in format_tables(tables_of({("i", "a"): [0.0, 0.0], ("i", "b"): [0.0, 5.0]}), "text")


@pytest.mark.parametrize(
    ("style", "name", "written"),
    [
        ("latex", r"\input{x}", r"\textbackslash{}input\{x\} &"),
        ("latex", "[a]_1 & 5% $#^~--", r"{[}a{]}\_1 \& 5\% \$\#\textasciicircum{}\textasciitilde{}-{}- &"),
        ("markdown", "a|b <i> *c* [d](e)", r"| a\|b \<i\> \*c\* \[d\](e) |"),
        ("markdown", "a\nb", r"| a\\nb |"),
        ("text", "a\x1b[2J", r"a\x1b[2J"),
    ],
)
def test_a_name_stays_text(style, name, written):
    lines = format_tables(tables_of({(name, "s"): [1.0]}), style).splitlines()
    assert sum(line.startswith(written) for line in lines) == 2
