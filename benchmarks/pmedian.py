"""p-median against published values, and against FasterPAM restarted for the same time on as many cores.

python -m benchmarks.pmedian FOLDER [--only NAME...] [--seed N] [--again] [--no-runs]

FOLDER has the TSPLIB files, and optima.csv with the columns file, p and value.
"""

import argparse
import csv
import json
import math
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.measuring import machine, version
from benchmarks.page import table, write_section
from benchmarks.processes import ROOT
from benchmarks.scale import popray
from popray.io.pmedian.points import read_points

_WORKERS = 2
_MAX_POINTS_FOR_MATRIX = 30_000
TARGETS = {  # the values of p, the time limit, and the allowed gap to the published value
    "pcb3038": ((100, 150, 200, 300, 400, 500), 25, 0.001),
    "fl1400": ((100, 200, 300, 400, 500), 25, 0.002),
    "usa13509": ((300, 1000, 5000), 60, 0.001),
    "pla85900": ((10_000,), 300, 0.005),
}


def faster_pam(points: np.ndarray, p: int, seconds: float) -> float:
    """The best cost over restarts. Building the matrix is not timed, and a restart may overrun the limit."""
    import kmedoids

    matrix = np.floor(cdist(points, points)).astype(np.float32)
    deadline = time.monotonic() + seconds

    def restart(seed: int) -> float:
        best = math.inf
        while time.monotonic() < deadline:
            medians = kmedoids.fasterpam(matrix, p, random_state=(seed := seed + _WORKERS), n_cpu=1).medoids
            best = min(best, float(matrix[medians].min(axis=0).sum(dtype=np.float64)))
        return best

    with ThreadPoolExecutor(_WORKERS) as pool:  # it releases the GIL
        return min(pool.map(restart, range(_WORKERS)))


def price(points: np.ndarray, medians: np.ndarray) -> float:
    """The cost of these medians, computed independently of popray."""
    blocks = np.array_split(points, 1 + len(points) // 2000)
    return float(sum(np.floor(cdist(block, points[medians]).min(axis=1)).sum() for block in blocks))


def measure(file: Path, p: int, seconds: float, seed: int, with_baseline: bool) -> dict[str, Any]:
    points = read_points(file)
    with tempfile.TemporaryDirectory() as out:
        flags = f"--time-limit={seconds}", f"--workers={_WORKERS}", f"--seed={seed}", f"--out={out}"
        summary, ended = popray("pmedian", file, "-p", p, *flags)
    medians = np.flatnonzero(np.isin(points.ids, summary["medians"]))
    assert (len(medians), price(points.coordinates, medians)) == (p, summary["cost"])
    with_baseline &= len(points.ids) <= _MAX_POINTS_FOR_MATRIX
    return {
        **{key: summary[key] for key in ("cost", "start_cost")},
        "seconds": ended.seconds,
        "peak_mb": ended.peak_mb,
        "rival": faster_pam(points.coordinates, p, seconds) if with_baseline else None,
        "about": f"{machine()}, with popray {version()} and seed {seed}",
    }


def row_of(name: str, p: int, value: float, result: dict[str, Any]) -> list[str]:
    gaps = {key: result[key] / value - 1 for key in ("start_cost", "cost", "rival") if result[key]}
    return [
        *(name, f"{p:,}", f"{value:,.0f}", f"{result['cost']:,.0f}"),
        *(f"{gaps[key]:+.3%}" if key in gaps else "" for key in ("cost", "start_cost", "rival")),
        *(f"{result['seconds']:.1f}", f"{result['peak_mb']:,.0f}"),
        f"{TARGETS[name][2]:.1%}: {'met' if gaps['cost'] <= TARGETS[name][2] else 'missed'}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folder", type=Path)
    add("--only", metavar="NAME", nargs="+", default=["*"], help="patterns such as 'pcb3038-*'")
    add("--rival", metavar="NAME", nargs="*", default=["*"], help="the cases on which FasterPAM runs too")
    add("--seed", type=int, default=3)
    add("--again", action="store_true", help="repeat trials that have a saved result")
    add("--no-runs", action="store_true", help="only write the page, from the saved results")
    add("--results", metavar="DIR", type=Path, default=ROOT / "runs/benchmarks/pmedian")
    add("--page", metavar="FILE", type=Path, default=ROOT / "docs/benchmarks.md")
    arguments = parser.parse_args()
    arguments.results.mkdir(parents=True, exist_ok=True)
    with (arguments.folder / "optima.csv").open() as listed:
        values = {
            (Path(row["file"]).stem, int(row["p"])): float(row["value"]) for row in csv.DictReader(listed)
        }
    with tempfile.TemporaryDirectory() as out:  # so that no timed run pays for compiling
        popray("pmedian", ROOT / "instances/samples/cities.csv", "-p2", "--out", out)
    rows, provenances = [], []
    for name, p in ((name, p) for name, (counts, *_) in TARGETS.items() for p in counts):
        saved = arguments.results / f"{name}-{p}.json"
        wanted, with_baseline = (
            any(fnmatch(saved.stem, one) for one in some) for some in (arguments.only, arguments.rival)
        )
        if wanted and not arguments.no_runs and (arguments.again or not saved.exists()):
            file = arguments.folder / f"{name}.tsp"
            saved.write_text(json.dumps(measure(file, p, TARGETS[name][1], arguments.seed, with_baseline)))
        if saved.exists():
            result = json.loads(saved.read_text())
            rows.append(row_of(name, p, values[name, p], result))
            provenances.append(result["about"])
            print(" | ".join(rows[-1]), flush=True)
    headings = "points|p|published|popray|difference|first solution|FasterPAM|seconds|peak MB|target"
    write_section(
        arguments.page,
        "pmedian",
        [f"Measured on {'; '.join(dict.fromkeys(provenances))}.", table(headings.split("|"), rows)],
    )


if __name__ == "__main__":
    main()
