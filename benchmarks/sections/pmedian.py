"""p-median against published optima, and against FasterPAM."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import page
from benchmarks.commands import CORES, call, search
from benchmarks.journal import Figures, Saved
from benchmarks.processes import Failed
from benchmarks.sections.faster_pam import faster_pam
from benchmarks.sections.reference import read_rows
from benchmarks.trials import SEEDS, Places, Trial
from popray.io.pmedian.points import read_points

# The time limit, by name and p.
_POINTS = {("pcb3038", 100): 15.0, ("pcb3038", 500): 15.0, ("usa13509", 1000): 30.0}


def trials(places: Places) -> Iterator[Trial]:
    places.given("pmedian/optima.csv")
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


def gaps(places: Places, saved: Saved) -> dict[tuple[str, int], tuple[float, list[float]]]:
    """For each name and p, FasterPAM's distance above the optimum, and popray's for each seed."""
    listed = read_rows(places.given("pmedian/optima.csv"))
    optima, found = {(Path(row["file"]).stem, int(row["p"])): float(row["value"]) for row in listed}, {}
    for name, p in _POINTS:
        rival, *ours = (
            saved[f"pmedian {name} {p} {run}"]["cost"] / optima[name, p] - 1 for run in ("FasterPAM", *SEEDS)
        )
        found[name, p] = rival, ours
    return found


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    rows = [
        [name, f"{p:,}", f"{_POINTS[name, p]:g}", page.median_and_worst(ours), page.percent(rival)]
        for (name, p), (rival, ours) in gaps(places, saved).items()
    ]
    return {"pmedian": page.table(["points", "p", "limit, s", "popray", "FasterPAM"], rows)}
