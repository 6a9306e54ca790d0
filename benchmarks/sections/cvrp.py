"""Vehicle routing against the best known costs, and against PyVRP on the whole instance."""

import math
import statistics
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from itertools import pairwise, product
from pathlib import Path

from benchmarks import page
from benchmarks.commands import CORES, call, popray
from benchmarks.journal import Figures, Saved
from benchmarks.processes import Failed
from benchmarks.trials import SEEDS, Places, Trial

_LIMITS = {
    "X-n1001-k43": 60.0,
    **dict.fromkeys(("Leuven1", "Antwerp1", "Ghent1", "Leuven2", "Antwerp2"), 120.0),
}
_LARGEST, _LARGEST_LIMIT = "Flanders2", 29.0
_TIMED, _TIMED_SUBPROBLEMS = "Antwerp1", 200


def trials(places: Places) -> Iterator[Trial]:
    files = {name: places.given(f"cvrp/{name}.vrp") for name in (*_LIMITS, _LARGEST)}
    run = partial(_solve, files[_LARGEST], f"--time-limit={_LARGEST_LIMIT}", f"--workers={CORES}")
    yield Trial("cvrp largest", _LARGEST_LIMIT + 1, run)
    for workers in (1, CORES):
        flags = "--deterministic", f"--max-subproblems={_TIMED_SUBPROBLEMS}", f"--workers={workers}"
        yield Trial(f"cvrp speed {workers}", 70 / workers, partial(_solve, files[_TIMED], *flags))
    for seed, (name, limit) in product(SEEDS, _LIMITS.items()):
        flags = f"--time-limit={limit}", f"--seed={seed}", f"--workers={CORES}"
        yield Trial(f"cvrp {name} {seed}", limit + 1, partial(_solve, files[name], *flags))
    for (name, limit), seed in product(_LIMITS.items(), SEEDS[:CORES]):
        yield Trial(
            f"cvrp {name} alone {seed}", limit + 5, partial(call, alone, files[name], limit, seed), cores=1
        )


def _solve(file: Path, *flags: str) -> Figures:
    import vrplib

    with tempfile.TemporaryDirectory() as out:
        run = popray("cvrp", file, *flags, f"--out={out}")
        cost = price(file, vrplib.read_solution(Path(out, "solution.sol"))["routes"])
    if cost != run["cost"]:
        raise Failed(f"its routes cost {cost}, and not {run['cost']}")
    return {key: run[key] for key in ("cost", "start_cost", "wall_seconds", "peak_mb")}


def price(file: Path, routes: list[list[int]]) -> int:
    """Independently of popray. The depot must be the first node."""
    import vrplib

    instance = vrplib.read_instance(file, compute_edge_weights=False)
    points, demands = instance["node_coord"].tolist(), instance["demand"].tolist()
    if sorted(customer for route in routes for customer in route) != list(range(1, len(points))):
        raise Failed("its routes do not serve each customer once")
    if any(sum(demands[customer] for customer in route) > instance["capacity"] for route in routes):
        raise Failed("a route is overloaded")
    legs = (leg for route in routes for leg in pairwise([0, *route, 0]))
    return sum(math.floor(math.dist(points[one], points[other]) + 0.5) for one, other in legs)


def alone(file: str, limit: float, seed: int) -> Figures:
    """PyVRP with its defaults: from popray's first routes with the first seed, and otherwise from its own."""
    import pyvrp

    from popray import CVRP

    data = pyvrp.read(file, round_func="round")
    start = pyvrp.Solution(data, [(route - 1).tolist() for route in CVRP(file).routes.values()])
    deadline = time.monotonic() + limit
    best = pyvrp.solve(
        data,
        lambda _: time.monotonic() > deadline,
        seed,
        False,
        initial_solution=start if seed == SEEDS[0] else None,
    ).best
    return {
        "cost": price(Path(file), [[1 + s.idx for s in route if s.is_client()] for route in best.routes()])
    }


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    import vrplib

    def known(name: str) -> tuple[float, int, int]:
        best = vrplib.read_solution(places.given(f"cvrp/{name}.sol"))
        return best["cost"], sum(map(len, best["routes"])), len(best["routes"])

    rows = []
    for name, limit in _LIMITS.items():
        (best, customers, routes), runs = known(name), [saved[f"cvrp {name} {seed}"] for seed in SEEDS]
        ours = [run["cost"] / best - 1 for run in runs]
        rival = min(saved[f"cvrp {name} alone {seed}"]["cost"] for seed in SEEDS[:CORES]) / best - 1
        gaps = (
            page.percent(runs[0]["start_cost"] / best - 1),
            page.median_and_worst(ours),
            page.percent(rival),
        )
        rows.append(
            [
                name,
                f"{customers:,}",
                f"{customers / routes:.0f}",
                f"{limit:g}",
                *gaps,
                f"{statistics.median(ours) / rival:.2f}",
            ]
        )
    header = [
        "instance",
        "customers",
        "a route",
        "limit, s",
        "first routes",
        "popray",
        "PyVRP alone",
        "popray ÷ PyVRP",
    ]
    largest, (best, customers, _) = saved["cvrp largest"], known(_LARGEST)
    one, several = (saved[f"cvrp speed {workers}"]["wall_seconds"] for workers in (1, CORES))
    notes = (
        f"On {_LARGEST}, with {customers:,} customers, one run with a limit of {_LARGEST_LIMIT:g} s ends "
        f"after {largest['wall_seconds']:.1f} s, {page.percent(largest['cost'] / best - 1)} above the best "
        f"known, and peaks at {largest['peak_mb']:,.0f} MB. The same {_TIMED_SUBPROBLEMS} subproblems of "
        f"{_TIMED}, with `--deterministic`, take the whole command {one:.1f} s on one worker and "
        f"{several:.1f} s on {CORES}: {one / several:.2f} times as fast."
    )
    return {"cvrp": f"{page.table(header, rows)}\n\n{notes}"}
