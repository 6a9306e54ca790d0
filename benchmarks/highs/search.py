"""The process in which HiGHS runs. It saves each better placement at once, since it may be killed."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from benchmarks.highs.delivery import add_deliveries
from benchmarks.highs.placement import ABSENT, add_copies, add_replicas
from benchmarks.highs.programme import Programme
from popray import read_instance
from popray.cdn.flow.router import route_placement
from popray.cdn.initial.lru import simulate_lru
from popray.cdn.initial.packing import pack
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import build_model
from popray.cdn.solution.master import placement_of
from popray.common.arrays import Flags
from popray.common.budget import budget_of
from popray.io.folders.atomic import write_atomically

_START_SECONDS = 4.0
Report = Callable[[dict[str, Any], Flags | None], None]  # an event, and the placement if it is a new one


def search(instance: Instance, report: Report, deadline: float, seed: int, most_arcs: int) -> None:
    """`deadline` is on time.time(), which other processes share."""
    model = build_model(instance)
    # On all but small instances HiGHS finds no usable plan by itself, so it is given one that took no search.
    # Single replicas overload their servers, which is slow to route exactly, so the routing has a deadline.
    placements, enough = (simulate_lru(instance, model).held, pack(instance)), budget_of(_START_SECONDS)
    starts = (route_placement(model, held, enough) for held in placements)
    start = min(starts, key=lambda master: master.cost[0])
    best = float(start.cost[0])
    report({"event": "start", "cost": best}, start.held)

    programme = Programme()
    holds = add_replicas(programme, instance, model, start.held)
    exact = add_copies(programme, model, holds, start.held, most_arcs)
    exact &= add_deliveries(programme, instance, model, holds, start.shares[: start.used[0]], most_arcs)
    report({"event": "built", "complete": exact}, None)

    def offer(cost: float, values: Any) -> None:
        nonlocal best
        if cost < best * (1 - 1e-9):
            best = cost
            report({"event": "gain", "cost": cost}, (holds != ABSENT) & (np.asarray(values)[holds] > 0.5))

    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "random_seed": seed, "mip_rel_gap": 1e-6}.items():
        highs.setOptionValue(name, value)
    best = min(best, programme.load(highs))  # it may price copies from afar too low, and that is no gain
    del programme
    highs.setOptionValue("time_limit", max(0.0, deadline - time.time()))
    highs.cbMipImprovingSolution.subscribe(
        lambda event: offer(event.data_out.objective_function_value, event.data_out.mip_solution)
    )
    highs.run()
    if highs.getSolution().value_valid:
        offer(highs.getInfo().objective_function_value, highs.getSolution().col_value)
    if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        report({"event": "solved"}, None)


def main(folder: str, scratch: str, deadline: str, seed: str, most_arcs: str) -> None:
    def report(event: dict[str, Any], held: Flags | None) -> None:
        if held is not None:
            name = "start.npy" if event["event"] == "start" else "best.npy"
            with write_atomically(Path(scratch, name)) as temporary, temporary.open("wb") as file:
                np.save(file, np.array(placement_of(held)))
        print(json.dumps(event | {"time": time.time()}), flush=True)

    search(read_instance(folder), report, float(deadline), int(seed), int(most_arcs))


if __name__ == "__main__":
    main(*sys.argv[1:])
