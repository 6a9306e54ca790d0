"""The summary tables of an experiment, as numbers. `docs/experiments.md` defines each column."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from statistics import fmean, median, stdev
from typing import Any, NamedTuple

from popray.experiments.design import Run

Row = dict[str, Any]

_TIE = 1e-9  # costs that differ by a smaller share are the same plan, added up in another order


class Table(NamedTuple):
    name: str
    rows: list[Row]


def summary_tables(
    runs: Sequence[Row], marks: Sequence[float], at_marks: Mapping[Run, Sequence[float | None]]
) -> list[Table]:
    """`runs` are the rows of runs.csv. Those that failed count nowhere."""
    done = [run for run in runs if run["status"] == "done"]
    groups = _grouped(done, "instance", "setting")
    return [
        Table("costs", [_costs(group) for group in groups]),
        Table("marks", [_at_marks(group, marks, at_marks) for group in groups]),
        Table("settings", _settings(done)),
        Table("wilcoxon", _comparisons(done)),
    ]


def _grouped(runs: Iterable[Row], *keys: str) -> list[list[Row]]:
    groups = defaultdict(list)
    for run in runs:
        groups[tuple(run[key] for key in keys)].append(run)
    return list(groups.values())


def _costs(group: Sequence[Row]) -> Row:
    costs = [run["cost"] for run in group]
    return {
        "instance": group[0]["instance"],
        "setting": group[0]["setting"],
        "runs": len(group),
        "mean": fmean(costs),
        "best": min(costs),
        "worst": max(costs),
        "deviation": stdev(costs) if len(costs) > 1 else None,
        **_effort(group),
    }


def _effort(group: Sequence[Row]) -> Row:
    return {
        "gain": fmean(-difference(run["cost"], run["start_cost"]) for run in group) + 0.0,
        "seconds": fmean(run["seconds"] for run in group),
        "subproblems_per_server": fmean(run["subproblems"] / max(1, run["parts"]) for run in group),
    }


def _at_marks(
    group: Sequence[Row], marks: Sequence[float], at_marks: Mapping[Run, Sequence[float | None]]
) -> Row:
    columns = zip(*(at_marks[Run(*(run[name] for name in Run._fields))] for run in group), strict=True)
    means = (None if None in column else fmean(column) for column in columns)
    named = {name: group[0][name] for name in ("instance", "setting")}
    return named | {f"{mark:.12g}": mean for mark, mean in zip(marks, means, strict=True)}


def _settings(runs: Sequence[Row]) -> list[Row]:
    best = {group[0]["instance"]: min(run["cost"] for run in group) for group in _grouped(runs, "instance")}
    groups = _grouped(runs, "setting")
    return [
        {
            "setting": group[0]["setting"],
            "runs": len(group),
            "over_best": fmean(difference(run["cost"], best[run["instance"]]) for run in group),
            **_effort(group),
        }
        for group in (groups if len(groups) > 1 else [])
    ]


def _comparisons(runs: Sequence[Row]) -> list[Row]:
    costs = {
        group[0]["setting"]: {(run["instance"], run["seed"]): run["cost"] for run in group}
        for group in _grouped(runs, "setting")
    }
    rows = []
    for (first, ones), (second, others) in combinations(costs.items(), 2):
        if pairs := [(cost, others[key]) for key, cost in ones.items() if key in others]:
            rows.append({"first": first, "second": second, **_wilcoxon(pairs)})
    highest = 0.0
    for place, row in enumerate(sorted(rows, key=lambda row: row["p"])):
        row["p_holm"] = highest = max(highest, min(1.0, (len(rows) - place) * row["p"]))
    return rows


def _wilcoxon(pairs: Sequence[tuple[float, float]]) -> Row:
    """Ranks shares and not amounts, or the largest instance would decide alone."""
    from scipy.stats import wilcoxon  # slow to import, and most experiments have one setting

    shares = [difference(one, max(one, other)) - difference(other, max(one, other)) for one, other in pairs]
    unequal = [share for share in shares if share]
    return {
        "pairs": len(pairs),
        "first_cheaper": sum(share < 0 for share in shares),
        "second_cheaper": sum(share > 0 for share in shares),
        "median_difference": median(difference(other, one) for one, other in pairs),
        "p": float(wilcoxon(unequal).pvalue) if len(unequal) > 1 else 1.0,
    }


def difference(cost: float, base: float) -> float:
    """As a share of `base`, or of the cost itself if that is nothing."""
    return 0.0 if math.isclose(cost, base, rel_tol=_TIE) else (cost - base) / abs(base or cost)
