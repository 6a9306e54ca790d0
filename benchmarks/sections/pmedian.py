"""p-median against published optima, and against FasterPAM."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import popray
from benchmarks import page
from benchmarks.commands import CORES, call, search
from benchmarks.journal import Figures, Saved
from benchmarks.processes import Failed
from benchmarks.sections.faster_pam import faster_pam
from benchmarks.sections.reference import read_rows
from benchmarks.trials import SEEDS, Places, Trial
from popray.io.pmedian.orlib_graphs import read_orlib_graph
from popray.io.pmedian.points import read_points

# The time limit, by name and p.
_POINTS = {("pcb3038", 100): 15.0, ("pcb3038", 500): 15.0, ("usa13509", 1000): 30.0}
_GRAPH_SECONDS = 10.0


def trials(places: Places) -> Iterator[Trial]:
    places.given("pmedian/optima.csv")
    for seed in SEEDS:
        run = partial(call, solve_graphs, places.given("pmed/pmedopt.txt"), seed)
        yield Trial(f"pmedian graphs {seed}", 40, run, cores=1)
    for (name, p), limit in _POINTS.items():
        file = places.given(f"pmedian/{name}.tsp")
        yield Trial(f"pmedian {name} {p} FasterPAM", limit + 3, partial(call, faster_pam, file, p, limit))
        for seed in SEEDS:
            yield Trial(f"pmedian {name} {p} {seed}", limit + 1, partial(_solve_points, file, p, limit, seed))


def _solve_points(file: Path, p: int, limit: float, seed: int) -> Figures:
    """The result is priced again, independently of popray."""
    run = search(
        "popray", "pmedian", file, "-p", p, f"--time-limit={limit}", f"--workers={CORES}", f"--seed={seed}"
    )
    points = read_points(file)
    medians = points.coordinates[np.isin(points.ids, run["medians"])]
    cost = np.floor(cdist(points.coordinates, medians).min(axis=1)).sum()
    if (len(medians), cost) != (p, run["cost"]):
        raise Failed(f"its {len(medians)} medians cost {cost}, and not {run['cost']}")
    return {"cost": run["cost"]}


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
    listed = read_rows(places.given("pmedian/optima.csv"))
    optima = {(Path(row["file"]).stem, int(row["p"])): float(row["value"]) for row in listed}
    rows = []
    for (name, p), limit in _POINTS.items():
        rival, *ours = (
            saved[f"pmedian {name} {p} {run}"]["cost"] / optima[name, p] - 1 for run in ("FasterPAM", *SEEDS)
        )
        rows.append([name, f"{p:,}", f"{limit:g}", page.median_and_worst(ours), page.percent(rival)])
    runs = [run for seed in SEEDS for run in saved[f"pmedian graphs {seed}"]["runs"]]
    optimal, slowest = sum(run["gap"] == 0 for run in runs), max(run["seconds"] for run in runs)
    return {
        "pmedian": page.table(["points", "p", "limit, s", "popray", "FasterPAM"], rows),
        "pmedian graphs": (
            f"On OR-Library's graphs, with one core and at most {_GRAPH_SECONDS:g} s each, {optimal} of "
            f"{len(runs)} runs reach the optimum. The slowest takes {slowest:.1f} s."
        ),
    }
