"""How soon popray has a good plan, on each reference instance whose optimum is not known."""

import math
import statistics
from collections.abc import Iterator
from functools import partial

from benchmarks import page
from benchmarks.commands import CORES, search, solve
from benchmarks.journal import Figures, Saved
from benchmarks.sections import quality
from benchmarks.sections.reference import Reference, references
from benchmarks.trials import SEEDS, Places, Trial

LIMIT = 10.0  # seconds
_MANY_SERVERS = 100  # from here on, the rival is run too
_DRAFT_SECONDS, _RIVAL_SECONDS, _GAP = 3.0, 6.0, 0.01  # of the targets


def trials(places: Places) -> Iterator[Trial]:
    unproved = [reference for reference in references(places) if not reference.is_proved]
    for name, folder, servers, *_ in unproved:
        for seed in SEEDS:
            flags = f"--time-limit={LIMIT}", f"--seed={seed}", f"--workers={CORES}"
            yield Trial(f"first {name} popray {seed}", LIMIT + 1, partial(solve, folder, *flags))
        if servers >= _MANY_SERVERS:
            flags = f"--time-limit={quality.LIMIT}", f"--seed={SEEDS[0]}", f"--workers={CORES}"
            yield Trial(
                f"first {name} rival", quality.LIMIT + 2, partial(search, "benchmarks.rival", folder, *flags)
            )
    for name, folder, *_ in unproved:
        for seed in SEEDS:
            flags = f"--time-limit={LIMIT}", f"--seed={seed}", "--method=ilsam"
            yield Trial(f"first {name} original {seed}", LIMIT + 1, partial(solve, folder, *flags), cores=1)


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    header = ["instance", "draft", "first plan", f"to {_GAP:.0%}", f"ORIGINAL to {_GAP:.0%}"]
    header += [f"gap of {quality.RIVAL} at {quality.LIMIT:g} s", "to that gap", "targets missed"]
    rows = [_row(reference, saved) for reference in references(places) if not reference.is_proved]
    return {"time": page.table(header, rows)}


def _row(reference: Reference, saved: Saved) -> list[str]:
    name = reference.name
    bound = max(reference.bound, saved.get(f"quality {name} bound", {}).get("bound", 0.0))
    ours, original = (
        [saved[f"first {name} {who} {seed}"] for seed in SEEDS] for who in ("popray", "original")
    )
    draft, first = _seconds_to(math.inf, ours), statistics.median(run["start_seconds"] for run in ours)
    close, original_close = (_seconds_to(bound * (1 + _GAP), runs) for runs in (ours, original))
    missed, against_rival = {"draft": draft > _DRAFT_SECONDS, "ORIGINAL": close > original_close}, ["", ""]
    if rival := saved.get(f"first {name} rival"):
        seconds = _seconds_to(rival["cost"], ours)
        missed["rival"] = seconds > _RIVAL_SECONDS
        against_rival = [page.percent(rival["cost"] / bound - 1) if bound else "", page.seconds(seconds)]
    times = map(page.seconds, (draft, first, close, original_close))
    return [name, *times, *against_rival, ", ".join(f"**{target}**" for target in missed if missed[target])]


def _seconds_to(cost: float, runs: list[Figures]) -> float:
    """The median. It is infinite for a run that never had so cheap a plan."""
    return statistics.median(
        next((seconds for seconds, reached in run["trace"] if reached <= cost * (1 + 1e-9)), math.inf)
        for run in runs
    )
