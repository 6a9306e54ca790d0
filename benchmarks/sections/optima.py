"""Instances with a proved optimum. A run is stopped when it gets there, since no method could do better."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import popray
from benchmarks import page
from benchmarks.commands import CORES, Made, call
from benchmarks.journal import Figures, Saved
from benchmarks.sections.reference import TOLERANCE, read_rows, references
from benchmarks.trials import SEEDS, Places, Trial

_REFERENCE_LIMIT, _ORLIB_LIMIT = 60.0, 30.0


class Solved(NamedTuple):
    name: str
    instance: Path | Made
    optimum: float
    limit: float


def solve_until(folder: str, optimum: float, limit: float) -> Figures:
    instance = popray.read_instance(folder)
    return {"runs": [_run(instance, optimum * (1 + TOLERANCE), limit, seed) for seed in SEEDS]}


def _run(instance: popray.Instance, enough: float, limit: float, seed: int) -> Figures:
    result = popray.solve(instance, seed=seed, workers=1, max_subproblems=0)
    if result.cost > enough:  # a callback hears only of gains on the first plan
        result = popray.solve(
            instance,
            seed=seed,
            workers=CORES,
            time_limit=limit,
            callback=lambda now: (now.cost or 0) <= enough,
        )
    return {"cost": result.cost, "seconds": result.seconds}


def _sets(places: Places) -> dict[str, list[Solved]]:
    proved = [
        Solved(one.name, one.folder, one.bound, _REFERENCE_LIMIT)
        for one in references(places)
        if one.is_proved
    ]
    small: list[Solved] = []
    large: list[Solved] = []
    for row in read_rows(places.given("orlib-cap/optima.csv")):
        file, capacity = places.given(f"orlib-cap/{row['file']}"), row["capacity"]
        name = f"{file.stem}-{capacity}" if capacity else file.stem
        command = ("import", "orlib-cap", file, *(["--capacity", capacity] if capacity else []))
        made = Made(places.results / "instances" / name, command)
        (large if capacity else small).append(Solved(name, made, float(row["optimum"]), _ORLIB_LIMIT))
    return {
        "reference instances of up to 31 servers": proved,
        "OR-Library's `cap41` to `cap131`": small,
        "OR-Library's `capa`, with 100 warehouses and 1,000 customers": large,
    }


def trials(places: Places) -> Iterator[Trial]:
    for instances in _sets(places).values():
        for name, instance, optimum, limit in instances:
            yield Trial(f"optima {name}", 10, partial(call, solve_until, instance, optimum, limit))


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    rows, misses = [], []
    for title, instances in _sets(places).items():
        runs = [
            (one, seed, run)
            for one in instances
            for seed, run in zip(SEEDS, saved[f"optima {one.name}"]["runs"], strict=True)
        ]
        optimal = [run for one, _, run in runs if abs(run["cost"] / one.optimum - 1) <= TOLERANCE]
        times = page.median_and_worst((run["seconds"] for run in optimal), page.seconds) if optimal else ""
        rows.append(
            [title, f"{len(instances)}", f"{instances[0].limit:g}", f"{len(optimal)} of {len(runs)}", times]
        )
        misses += [
            f"`{one.name}` with seed {seed}, by {page.percent(run['cost'] / one.optimum - 1)}"
            for one, seed, run in runs
            if run not in optimal
        ]
    header = ["set", "instances", "limit, s", "runs at the optimum", "their seconds"]
    return {"optima": page.table(header, rows) + (f"\n\nMissed: {'; '.join(misses)}." if misses else "")}
