"""popray against fix-and-optimise and ORIGINAL, on each reference instance whose optimum is not known."""

import statistics
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from benchmarks import page
from benchmarks.commands import CORES, bound, search, solve
from benchmarks.journal import Figures, Saved
from benchmarks.sections.quality_plot import Panel, save_plot
from benchmarks.sections.reference import TOLERANCE, Reference, references
from benchmarks.trials import SEEDS, Places, Trial

LIMIT = 60.0  # seconds
POPRAY, RIVAL, ORIGINAL = METHODS = "popray", "fix-and-optimise", "ORIGINAL"
_BOUND_SECONDS_PER_SERVER = 0.3  # where that is more than the limit
_PLOTTED = ("tight-100", "outage-100", "priced-100", "flash-300", "disk-600", "catalogue-40")
_IMAGE = "images/cost-against-time.png"


def trials(places: Places) -> Iterator[Trial]:
    unproved = [reference for reference in references(places) if not reference.is_proved]
    for name, folder, *_ in reversed(unproved):
        for seed in SEEDS:
            flags = f"--time-limit={LIMIT}", f"--seed={seed}", f"--workers={CORES}"
            yield Trial(_key(name, POPRAY, seed), LIMIT + 1, partial(solve, folder, *flags))
            yield Trial(
                _key(name, RIVAL, seed), LIMIT + 2, partial(search, "benchmarks.rival", folder, *flags)
            )
    for name, folder, servers, *_ in reversed(unproved):
        seconds = max(LIMIT, _BOUND_SECONDS_PER_SERVER * servers)
        yield Trial(_key(name, "bound"), seconds, partial(bound, folder, seconds), cores=1)
        for seed in SEEDS:
            flags = f"--time-limit={LIMIT}", f"--seed={seed}", "--method=ilsam"
            yield Trial(_key(name, ORIGINAL, seed), LIMIT + 1, partial(solve, folder, *flags), cores=1)


def _key(*parts: object) -> str:
    return " ".join(map(str, ["quality", *parts]))


@dataclass(frozen=True)
class Comparison:
    """Every method's runs on one instance, in the order of the seeds."""

    name: str
    servers: int
    bound: float
    runs: dict[str, list[Figures]]

    def cost(self, method: str) -> float:
        return statistics.median(run["cost"] for run in self.runs[method])

    def gaps(self, method: str) -> list[float]:
        return [run["cost"] / self.bound - 1 for run in self.runs[method]]

    @property
    def is_cheapest(self) -> bool:
        return self.cost(POPRAY) <= min(self.cost(RIVAL), self.cost(ORIGINAL)) * (1 + TOLERANCE)


def comparisons(places: Places, saved: Saved) -> list[Comparison]:
    return [_comparison(reference, saved) for reference in references(places) if not reference.is_proved]


def _comparison(reference: Reference, saved: Saved) -> Comparison:
    name = reference.name
    runs = {method: [saved[_key(name, method, seed)] for seed in SEEDS] for method in METHODS}
    compared = Comparison(
        name, reference.servers, max(reference.bound, saved[_key(name, "bound")]["bound"]), runs
    )
    if min(min(compared.gaps(method)) for method in METHODS) < -TOLERANCE:
        sys.exit(f"On {name}, a plan costs less than the bound, so one of the two is wrong.")
    return compared


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    compared = comparisons(places, saved)
    panels = [
        Panel(one.name, one.bound, {method: _median_trace(one.runs[method]) for method in METHODS})
        for one in compared
        if one.name in _PLOTTED
    ]
    picture = ""
    if panels:
        save_plot(panels, LIMIT, places.pages / "docs" / _IMAGE)
        picture = f"\n\n![The gap to the bound against time, for each method's median run]({_IMAGE})"
    return {"cost": f"{_cost_table(compared)}\n\n{_rivals_wins(compared)}{picture}"}


def _median_trace(runs: Sequence[Figures]) -> list[list[float]]:
    """From its first plan on."""
    run = sorted(runs, key=lambda run: run["cost"])[len(runs) // 2]
    return [row for row in run["trace"] if row[1] <= run["start_cost"]]


def _cost_table(compared: Sequence[Comparison]) -> str:
    rows = [
        [
            one.name,
            f"{one.bound:,.0f}",
            page.percent(statistics.median(run["start_cost"] for run in one.runs[POPRAY]) / one.bound - 1),
            *(page.median_and_worst(one.gaps(method)) for method in METHODS),
            page.verdict(one.is_cheapest),
        ]
        for one in compared
    ]
    return page.table(["instance", "bound", "first plan", *METHODS, "popray is no dearer"], rows)


def _rivals_wins(compared: Sequence[Comparison]) -> str:
    """Every run that beat popray's with the same seed."""
    wins = [
        f"{method} on `{one.name}` with seed {seed}, by {page.percent(1 - theirs['cost'] / ours['cost'])}"
        for one in compared
        for method in (RIVAL, ORIGINAL)
        for seed, ours, theirs in zip(SEEDS, one.runs[POPRAY], one.runs[method], strict=True)
        if theirs["cost"] < ours["cost"] * (1 - TOLERANCE)
    ]
    return f"**Where another method wins:** {'; '.join(wins) or 'on no instance, with no seed'}."
