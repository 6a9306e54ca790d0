"""p-median on OR-Library's graphs, against their optima."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import popray
from benchmarks.commands import call
from benchmarks.journal import Figures, Saved
from benchmarks.trials import SEEDS, Places, Trial
from popray.io.pmedian.orlib_graphs import read_orlib_graph

_GRAPH_SECONDS = 10.0


def trials(places: Places) -> Iterator[Trial]:
    for seed in SEEDS:
        run = partial(call, solve_graphs, places.given("pmed/pmedopt.txt"), seed)
        yield Trial(f"pmedian graphs {seed}", 40, run, cores=1)


def solve_graphs(optima_file: str, seed: int) -> Figures:
    """For each of OR-Library's graphs, the gap and the seconds. A run is stopped at the optimum."""
    listed = (line.split() for line in Path(optima_file).read_text().splitlines())
    optima = {words[0]: float(words[1]) for words in listed if len(words) == 2}
    popray.MatrixPMedian(np.random.default_rng(0).random((60, 60)), 6)  # loads the compiled code
    folder = Path(optima_file).parent
    return {"runs": [_solve_graph(folder / f"{name}.txt", optimum, seed) for name, optimum in optima.items()]}


def _solve_graph(file: Path, optimum: float, seed: int) -> Figures:
    began = time.monotonic()
    distances, p = read_orlib_graph(file)
    problem = popray.MatrixPMedian(distances, p, seed=seed)
    if problem.cost > optimum:
        left = _GRAPH_SECONDS - (time.monotonic() - began)
        popray.optimise(
            problem, workers=1, seed=seed, time_limit=left, callback=lambda now: now.cost == optimum
        )
    cost = float(distances[:, problem.medians].min(axis=1).sum())
    return {"gap": cost / optimum - 1, "seconds": time.monotonic() - began}


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    runs = [run for seed in SEEDS for run in saved[f"pmedian graphs {seed}"]["runs"]]
    optimal, slowest = sum(run["gap"] == 0 for run in runs), max(run["seconds"] for run in runs)
    return {
        "pmedian graphs": (
            f"On OR-Library's graphs, with one core and at most {_GRAPH_SECONDS:g} s each, {optimal} of "
            f"{len(runs)} runs reach the optimum. The slowest takes {slowest:.1f} s."
        ),
    }
