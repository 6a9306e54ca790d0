"""How many workers one driver can feed, by simulation. `docs/scale.md` gives the method.

python -m benchmarks.simulation INSTANCE RUN [--workers 8,16,32,64] [--seconds 20]

RUN is the folder of a real run on INSTANCE, whose trace is replayed. Each actor takes about 150 MB.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import popray
from benchmarks.measuring import machine, version
from benchmarks.page import table, write_section
from benchmarks.processes import ROOT
from benchmarks.replay import CountingProblem, Interference, ReplayedProblem, StalePool
from popray.cdn.model.model import Model, build_model
from popray.cdn.search.ilsam.optimiser import Ilsam
from popray.cdn.solution.master import Master
from popray.cdn.warmup import ensure_compiled
from popray.common.budget import Budget
from popray.popmusic.driver import Driver
from popray.popmusic.driver_settings import DriverSettings
from popray.popmusic.portfolio import Strategy
from popray.run.settings import Settings
from popray.runtime import BundlingPool, open_pool
from popray.solver import methods
from popray.solver.defaults import with_defaults
from popray.solver.driver_setup import driver_settings

_SAMPLE = 2000  # servers of the network on which real results meet
_CROWDING = (0.05, 0.25, 0.5)  # shares of its servers in flight
_MODELLED = (8, 64, 100, 128, 256, 1000)


def start_of(instance: popray.Instance, r: int | None = None) -> tuple[Model, Master, DriverSettings]:
    settings = with_defaults(instance, Settings(workers=2, r=r))
    model = build_model(instance, settings.shards or 1)
    master = methods.first_plan(instance, model, settings, Budget())
    rules = driver_settings(methods.problem_for(model, master, settings), settings)
    return model, master, replace(rules, strategies=(Strategy(),))  # each problem here has its own optimiser


def interference(r: int) -> list[Interference]:
    """Of real results, from a shorter search than the default, on a smaller network."""
    instance, found = popray.generate(_SAMPLE, seed=1, latency="static"), []
    for crowding in _CROWDING:
        model, master, rules = start_of(instance, r)
        problem, pool = (
            CountingProblem(model, master, Ilsam(work_per_arc=30)),
            StalePool(max(2, round(crowding * _SAMPLE / r))),
        )
        driver = Driver(problem, replace(rules, max_subproblems=80), time.monotonic(), lambda _: None)
        driver.run(pool)
        repaired, dropped = (
            n / driver.counts.subproblems for n in (problem.repairs, driver.counts.conflicts)
        )
        in_flight, moved = float(np.median(pool.in_flight)) / _SAMPLE, float(np.mean(pool.moved))
        found.append(Interference(in_flight, repaired, dropped, moved))
    return found


def at(measured: list[Interference], in_flight: float) -> Interference:
    points = np.array([(0.0, 0.0, 0.0, measured[0].moved), *measured])
    return Interference(*(float(np.interp(in_flight, points[:, 0], column)) for column in points.T))


def replayed(
    problem: ReplayedProblem, rules: DriverSettings, workers: int, seconds: float
) -> dict[str, float]:
    """To the end, or for so many seconds. The time that the first jobs take to go out counts."""
    with open_pool(workers, prepare=_get_ready, patience=0.0, long_jobs=True) as pool:
        while pool.workers < workers:
            pool.collect(1.0)
        driver = Driver(problem, rules, time.monotonic(), lambda progress: progress.seconds > seconds)
        driver.run(BundlingPool(pool))
    usage = driver.usage.figures()
    assert usage is not None
    return usage | {"subproblems": driver.counts.subproblems}


def most_in_flight(problem: ReplayedProblem, rules: DriverSettings) -> int:
    """How many neighbourhoods the driver finds before it has to wait for one to come back."""
    seeds, count = Driver(problem, rules, 0.0, lambda _: None).seeds, 0
    while seeds.claim(problem.nearest, rules.size, strict=False):
        count += 1
    return count


def modelled(workers: int, lanes: int, worker: float, driver: float, dropped: float) -> list[str]:
    """`worker` and `driver` are their seconds for one subproblem."""
    limits = {"workers": workers, "disjoint neighbourhoods": lanes, "driver": worker / driver}
    name = min(limits, key=lambda name: limits[name])
    useful = limits[name] * (1 - dropped)
    limit = "conflicts" if dropped > 1 - limits[name] / workers and dropped > 0.1 else name
    return [f"{workers:,}", f"{limits[name] / workers:.0%}", f"{dropped:.0%}", f"{useful:.0f}", limit]


def _get_ready() -> None:
    import benchmarks.replay  # noqa: F401  (so that no job's time goes to importing)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("instance")
    add("run", type=Path)
    add("--workers", type=lambda text: [int(word) for word in text.split(",")], default=[8, 16, 32, 64])
    add("--seconds", type=float, default=20.0)
    add("--page", metavar="FILE", type=Path, default=ROOT / "docs/benchmarks.md")
    arguments = parser.parse_args()
    ensure_compiled()
    trace = pq.read_table(arguments.run / "trace.parquet").to_pylist()
    recorded = [(row["worker_seconds"], row["gain"]) for row in trace if row["parts"]]
    model, master, rules = start_of(popray.read_instance(arguments.instance))
    measured, parts = interference(rules.size), model.network.stores

    rows, costs = [], []
    for workers in arguments.workers:
        meeting = at(measured, workers * rules.size / parts)
        problem = ReplayedProblem(model, master, recorded, meeting)
        usage = replayed(problem, rules, workers, arguments.seconds)
        master = problem.master
        costs.append((meeting.repaired, usage["driver_seconds_per_subproblem"]))
        shares = (
            f"{usage[name]:.0%}" for name in ("worker_busy_share", "driver_busy_share", "conflict_share")
        )
        rows.append([str(workers), f"{usage['subproblems']:,}", *shares, f"{1000 * costs[-1][1]:.1f}"])
        print(" | ".join(rows[-1]), flush=True)

    lanes, worker = most_in_flight(problem, rules), float(np.mean([seconds for seconds, _ in recorded]))
    driver = np.polynomial.Polynomial.fit(
        [x for x, _ in costs], [y for _, y in costs], min(1, len(costs) - 1)
    )
    meetings = ((workers, at(measured, min(workers, lanes) * rules.size / parts)) for workers in _MODELLED)
    paragraphs = [
        f"Simulated on {machine()}, with popray {version()}. The recorded subproblems take {worker:.2f} s on "
        f"average, and {lanes} neighbourhoods fit side by side.",
        table(
            ["servers in flight", "results repaired", "results dropped"],
            ([f"{share:.0%}" for share in one[:3]] for one in measured),
        ),
        table(
            [
                "simulated workers",
                "subproblems",
                "workers busy",
                "driver busy",
                "dropped",
                "driver ms per subproblem",
            ],
            rows,
        ),
        table(
            ["modelled workers", "busy", "dropped", "effective workers", "limited by"],
            (
                modelled(workers, lanes, worker, driver(one.repaired), one.dropped)
                for workers, one in meetings
            ),
        ),
    ]
    write_section(arguments.page, "simulation", paragraphs)


if __name__ == "__main__":
    main()
