"""How far above their lower bounds the reference instances' plans are, after a few seconds."""

import statistics
from collections.abc import Iterator
from functools import partial

from benchmarks import page
from benchmarks.commands import CORES, solve
from benchmarks.journal import Saved
from benchmarks.sections.reference import Reference, references
from benchmarks.trials import SEEDS, Places, Trial

LIMIT = 10.0


def instances(places: Places) -> list[Reference]:
    return [one for one in references(places) if one.bound > 0 and not one.is_proved]


def trials(places: Places) -> Iterator[Trial]:
    flags = f"--time-limit={LIMIT}", f"--seed={SEEDS[0]}", f"--workers={CORES}"
    for one in instances(places):
        yield Trial(f"gaps {one.name}", LIMIT + 1, partial(solve, one.folder, *flags))


def gaps(places: Places, saved: Saved) -> dict[str, float]:
    return {one.name: saved[f"gaps {one.name}"]["cost"] / one.bound - 1 for one in instances(places)}


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    found = gaps(places, saved)
    listed = ", ".join(
        f"`{name}` {page.percent(found[name])}" for name in sorted(found, key=found.__getitem__)
    )
    median = page.percent(statistics.median(found.values()))
    return {"gaps": f"The median gap after {LIMIT:g} s is {median}: {listed}."}
