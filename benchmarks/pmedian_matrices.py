"""p-median over given distances: OR-Library's graphs against their optima, and one matrix against spopt.

python -m benchmarks.pmedian_matrices FOLDER [--seconds S] [--seed N] [--no-spopt]

FOLDER has pmed1.txt to pmed40.txt, and pmedopt.txt. A run that reaches the optimum is stopped there.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import popray
from benchmarks.scale import popray as run_popray
from popray.io.pmedian.orlib_graphs import read_orlib_graph

_MIN_OPTIMAL, _MAX_GAP = 36, 0.001
_CLIENTS, _CANDIDATES, _P = 1000, 200, 20


def solve_graph(file: Path, optimum: float, seconds: float, seed: int) -> tuple[float, float]:
    """The cost, repriced from the medians, and the seconds from opening the file."""
    began = time.monotonic()
    distances, p = read_orlib_graph(file)
    problem = popray.MatrixPMedian(distances, p, seed=seed)
    if problem.cost > optimum:
        left = seconds - (time.monotonic() - began)
        popray.optimise(
            problem, workers=1, seed=seed, time_limit=left, callback=lambda now: now.cost == optimum
        )
    return float(distances[:, problem.medians].min(axis=1).sum()), time.monotonic() - began


def compare_with_spopt(seed: int) -> None:
    import pulp
    from spopt.locate import PMedian

    random = np.random.default_rng(0)
    straight = cdist(100 * random.random((_CLIENTS, 2)), 100 * random.random((_CANDIDATES, 2)))
    distances = (straight * random.uniform(1.1, 1.6, straight.shape)).round(2)  # as if by road
    weights = random.lognormal(5, 1, _CLIENTS).round()
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            f"{folder}/clients.csv",
            np.c_[range(_CLIENTS), weights],
            "%d",
            ",",
            header="id,weight",
            comments="",
        )
        np.savetxt(f"{folder}/roads.csv", distances, "%.2f", ",")
        flags = f"--distances={folder}/roads.csv", "-p", _P, f"--seed={seed}", f"--out={folder}/out"
        summary, ended = run_popray("pmedian", f"{folder}/clients.csv", *flags)
    print(f"{_CLIENTS:,} clients, {_CANDIDATES} candidates, p = {_P}")
    print(f"popray: {summary['cost']:,.2f} in {ended.seconds:.1f} s, for the whole command")
    began = time.monotonic()
    model = PMedian.from_cost_matrix(distances, weights, _P).solve(pulp.HiGHS(msg=False), results=False)
    print(f"spopt with HiGHS: {model.problem.objective.value():,.2f} in {time.monotonic() - began:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--no-spopt", action="store_true")
    arguments = parser.parse_args()
    listed = (line.split() for line in (arguments.folder / "pmedopt.txt").read_text().splitlines())
    optima = {words[0]: float(words[1]) for words in listed if len(words) == 2}
    popray.MatrixPMedian(
        np.random.default_rng(0).random((60, 60)), 6
    )  # so that no timed run pays for compiling
    gaps, times = [], []
    for name, optimum in optima.items():
        cost, seconds = solve_graph(
            arguments.folder / f"{name}.txt", optimum, arguments.seconds, arguments.seed
        )
        gaps.append(cost / optimum - 1)
        times.append(seconds)
        if gaps[-1]:
            print(f"{name}: {cost:,.0f} against {optimum:,.0f}")
    print(f"optimal on {gaps.count(0)} of {len(gaps)}; worst gap {max(gaps):.3%}; slowest {max(times):.1f} s")
    if not arguments.no_spopt:
        compare_with_spopt(arguments.seed)
    sys.exit(gaps.count(0) < _MIN_OPTIMAL or max(gaps) > _MAX_GAP)


if __name__ == "__main__":
    main()
