"""The paper's study, as the experiment in instances/paper-study.toml."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import page
from benchmarks.commands import CORES, popray
from benchmarks.journal import Figures, Saved
from benchmarks.processes import ROOT
from benchmarks.trials import Places, Trial

_PAPER, _TO_END = "POP-PPRDR", "POP-PPRDR-to-end"
_COMPARED = ("ORIGINAL", _PAPER, "popray")
_SIZES = {3: "POP-PPRDR-r-3", 6: _PAPER, 12: "POP-PPRDR-r-12"}


def trials(places: Places) -> Iterator[Trial]:
    yield Trial("paper", 1000, partial(_study, places.results / "paper-study"))


def _study(out: Path) -> Figures:
    """The folder is there only while the experiment is unfinished, so that it can be continued."""
    summary = popray("experiment", ROOT / "instances/paper-study.toml", f"--workers={CORES}", "--out", out)
    shutil.rmtree(out)
    return summary["tables"]


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    rows = {(row["instance"], row["setting"]): row for row in saved["paper"]["costs"]}

    def instances_of(setting: str) -> list[str]:
        return [instance for instance, other in rows if other == setting]

    costs = [
        [name, f"{rows[name, _PAPER]['mean'] / (1 - rows[name, _PAPER]['gain']):,.0f}"]
        + [f"{rows[name, setting]['mean']:,.0f}" for setting in _COMPARED]
        for name in instances_of(_PAPER)
    ]
    tests = [
        "- {first} is cheaper than {second} in {first_cheaper} of {pairs} pairs of runs, and dearer in "
        "{second_cheaper}. ".format_map(test)
        + f"The median difference is {page.percent(abs(test['median_difference']))} "
        f"(Wilcoxon p = {test['p']:.1g})."
        for test in saved["paper"]["wilcoxon"]
        if test["first"] == "ORIGINAL" and test["second"] in _COMPARED
    ]
    counts = [
        [
            name,
            f"{rows[name, _TO_END]['subproblems_per_server']:.2f}",
            f"{rows[name, _TO_END]['seconds']:.0f}",
            page.percent(rows[name, _TO_END]["mean"] / rows[name, "ORIGINAL"]["mean"] - 1),
        ]
        for name in instances_of(_TO_END)
    ]
    sizes = [
        [name, *(f"{rows[name, setting]['mean']:,.0f}" for setting in _SIZES.values())]
        for name in instances_of(_SIZES[3])
    ]
    return {
        "paper costs": page.table(["instance", "HNH", *_COMPARED], costs) + "\n\n" + "\n".join(tests),
        "paper counts": page.table(
            ["instance", "subproblems per server", "seconds", "cost above ORIGINAL"], counts
        ),
        "paper sizes": page.table(["instance", *(f"r = {r}" for r in _SIZES)], sizes),
    }
