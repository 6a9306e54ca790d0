"""The summary tables of an experiment, as numbers. `docs/experiments.md` defines each column."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import combinations
from statistics import fmean, median, stdev
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from popray.experiments.design import RunKey
from popray.experiments.folder import is_cdn
from popray.experiments.run_index import RunIndex

Row = dict[str, Any]

_PAPER_MARKS = (300, 600, 1800, 3600, 5400, 7200)  # seconds
_TIE_TOLERANCE = 1e-9  # a smaller relative difference comes only from the order of summation


class SummaryTable(NamedTuple):
    name: str
    rows: list[Row]


def summary_tables(
    runs: Sequence[Row], marks: Sequence[float], at_marks: Mapping[RunKey, Sequence[float | None]]
) -> list[SummaryTable]:
    """`runs` are the rows of runs.csv. Failed runs are left out of every table."""
    done = [run for run in runs if run["status"] == "done"]
    groups = _grouped(done, "instance", "setting")
    part = "server" if all(map(is_cdn, done)) else "part"
    shared = partial(_shared_columns, part, any(run.get("gap") is not None for run in done))
    return [
        SummaryTable("costs", [_cost_row(group) | shared(group) for group in groups]),
        SummaryTable("marks", [_marks_row(group, marks, at_marks) for group in groups]),
        SummaryTable("settings", _setting_rows(done, shared)),
        SummaryTable("wilcoxon", _comparison_rows(done)),
    ]


def marks_for(index: RunIndex) -> list[float]:
    """When to report costs: the user's marks, or the paper's scaled to the time limit or the longest run."""
    if index.manifest["marks"]:
        return list(index.manifest["marks"])
    limits = [setting["values"].get("time_limit") for setting in index.manifest["settings"].values()]
    last = max(filter(None, limits), default=0.0)
    if not last:
        longest = max((figures["seconds"] for figures in index.finished.values()), default=1.0)
        scale = 10.0 ** math.floor(math.log10(max(longest, 0.01)))
        last = next(step * scale for step in (1.2, 2.4, 6, 12) if step * scale >= longest)
    earlier = [float(f"{last * mark / _PAPER_MARKS[-1]:.3g}") for mark in _PAPER_MARKS[:-1]]
    return [*earlier, float(f"{last:.12g}")]


def costs_at(trace: pa.Table, marks: list[float], time_limit: float | None) -> list[float | None]:
    """The cost at each mark, or None before the first plan.

    A mark at or after the time limit gets the final cost, which is recorded slightly after the limit.
    """
    seconds, costs = trace["seconds"].to_numpy(), trace["cost"].to_numpy()
    limit = math.inf if time_limit is None else time_limit
    rows = np.searchsorted(seconds, [math.inf if mark >= limit else mark for mark in marks], side="right")
    return [float(costs[row - 1]) if row else None for row in rows]


def _grouped(runs: Iterable[Row], *keys: str) -> list[list[Row]]:
    groups = defaultdict(list)
    for run in runs:
        groups[tuple(run[key] for key in keys)].append(run)
    return list(groups.values())


def _cost_row(group: Sequence[Row]) -> Row:
    costs = [run["cost"] for run in group]
    return {
        "instance": group[0]["instance"],
        "setting": group[0]["setting"],
        "runs": len(group),
        "mean": fmean(costs),
        "best": min(costs),
        "worst": max(costs),
        "deviation": stdev(costs) if len(costs) > 1 else None,
    }


def _shared_columns(part: str, with_gap: bool, group: Sequence[Row]) -> Row:
    gaps = [run["gap"] for run in group if run.get("gap") is not None]
    return {
        **({"gap": fmean(gaps) if len(gaps) == len(group) else None} if with_gap else {}),
        "gain": fmean(-relative_difference(run["cost"], run["start_cost"]) for run in group) + 0.0,
        "seconds": fmean(run["seconds"] for run in group),
        f"subproblems_per_{part}": fmean(run["subproblems"] / max(1, run["parts"]) for run in group),
    }


def _marks_row(
    group: Sequence[Row], marks: Sequence[float], at_marks: Mapping[RunKey, Sequence[float | None]]
) -> Row:
    columns = zip(*(at_marks[RunKey(*(run[name] for name in RunKey._fields))] for run in group), strict=True)
    mean_costs = (None if None in column else fmean(column) for column in columns)
    named = {name: group[0][name] for name in ("instance", "setting")}
    return named | {f"{mark:.12g}": mean for mark, mean in zip(marks, mean_costs, strict=True)}


def _setting_rows(runs: Sequence[Row], shared: Callable[[Sequence[Row]], Row]) -> list[Row]:
    best = {group[0]["instance"]: min(run["cost"] for run in group) for group in _grouped(runs, "instance")}
    groups = _grouped(runs, "setting")
    return [
        {
            "setting": group[0]["setting"],
            "runs": len(group),
            "over_best": fmean(relative_difference(run["cost"], best[run["instance"]]) for run in group),
            **shared(group),
        }
        for group in (groups if len(groups) > 1 else [])
    ]


def _comparison_rows(runs: Sequence[Row]) -> list[Row]:
    costs = {
        group[0]["setting"]: {(run["instance"], run["seed"]): run["cost"] for run in group}
        for group in _grouped(runs, "setting")
    }
    rows = []
    for (first, first_costs), (second, second_costs) in combinations(costs.items(), 2):
        if pairs := [(cost, second_costs[key]) for key, cost in first_costs.items() if key in second_costs]:
            rows.append({"first": first, "second": second, **_wilcoxon(pairs)})
    # Holm's correction for multiple comparisons.
    highest = 0.0
    for rank, row in enumerate(sorted(rows, key=lambda row: row["p"])):
        row["p_holm"] = highest = max(highest, min(1.0, (len(rows) - rank) * row["p"]))
    return rows


def _wilcoxon(pairs: Sequence[tuple[float, float]]) -> Row:
    """Ranks relative differences, since absolute ones would let the largest instance decide alone."""
    from scipy.stats import wilcoxon  # slow to import, and most experiments have one setting

    gaps = [
        relative_difference(one, max(one, other)) - relative_difference(other, max(one, other))
        for one, other in pairs
    ]
    unequal = [gap for gap in gaps if gap]
    return {
        "pairs": len(pairs),
        "first_cheaper": sum(gap < 0 for gap in gaps),
        "second_cheaper": sum(gap > 0 for gap in gaps),
        "median_difference": median(relative_difference(other, one) for one, other in pairs),
        "p": float(wilcoxon(unequal).pvalue) if len(unequal) > 1 else 1.0,
    }


def relative_difference(cost: float, base: float) -> float:
    """(cost − base) / |base|, or divided by |cost| if the base is 0."""
    return 0.0 if math.isclose(cost, base, rel_tol=_TIE_TOLERANCE) else (cost - base) / abs(base or cost)
