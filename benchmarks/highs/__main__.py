"""Solves an instance with HiGHS on one core, and writes a run as `popray solve` does.

HiGHS looks at its clock rarely, so it runs in a process of its own, which is ended at the limits. Its best
placement is then routed exactly and checked, off the clock.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from benchmarks.processes import Ended, default_memory_gb, supervise

if TYPE_CHECKING:
    from popray.solver.result import Result


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.highs", description=__doc__)
    add = parser.add_argument
    add("instance", metavar="INSTANCE", type=Path)
    add("--out", metavar="DIR", type=Path, required=True, help="a new or empty folder")
    add("--time-limit", metavar="S", type=float, default=60.0, help="default: 60")
    add("--seed", metavar="N", type=int, default=0, help="default: 0")
    add("--memory-gb", metavar="GB", type=float, default=default_memory_gb(), help="default: half of all")
    add("--arcs", metavar="N", type=int, default=400_000, help="above this many, only the nearest are kept")
    add("--json", action="store_true", help="print the summary")
    arguments = parser.parse_args()

    began = time.time()
    with tempfile.TemporaryDirectory() as scratch:
        words = [arguments.instance.absolute(), scratch, began + arguments.time_limit, arguments.seed]
        command = [sys.executable, "-m", "benchmarks.highs.search", *map(str, [*words, arguments.arcs])]
        ended = supervise(command, arguments.time_limit, arguments.memory_gb)
        if not ended.out or (ended.status != 0 and ended.killed_for is None):
            sys.exit(f"error: HiGHS has no plan: {ended.failure}")
        result = _result(arguments, ended, Path(scratch), began)

    from popray import write_result

    summary = write_result(result, arguments.out)
    print(json.dumps(summary) if arguments.json else f"Cost {result.cost:,.2f}; {'; '.join(result.notes)}")


def _result(arguments: argparse.Namespace, ended: Ended, scratch: Path, began: float) -> "Result":
    # Loaded only now, so that they take neither time nor memory from HiGHS.
    import numpy as np

    from popray import read_instance
    from popray.cdn.flow.router import route_placement
    from popray.cdn.model.fingerprint import fingerprint
    from popray.cdn.model.model import build_model
    from popray.cdn.model.plan import Placement
    from popray.cdn.solution.master import held_of, plan_of
    from popray.popmusic.trace import Trace, TraceRow
    from popray.run.settings import Settings
    from popray.solver.result import Result
    from popray.solver.validation import checked_plan

    instance = read_instance(arguments.instance)
    model = build_model(instance)
    saved = (
        held_of(model, Placement(*np.load(path)))
        for path in (scratch / "start.npy", scratch / "best.npy")
        if path.exists()
    )
    plan = plan_of(min((route_placement(model, held) for held in saved), key=lambda master: master.cost[0]))
    checked = checked_plan(instance, plan)

    events = [json.loads(line) for line in ended.out.split("\n")[:-1]]  # the last may be cut short
    trace = Trace()
    for event in events:
        if "cost" in event:
            trace.add(TraceRow(event["time"] - began, event["cost"], event["event"]))
    trace.add(TraceRow(ended.seconds, checked.cost, "end"))
    solved = events[-1]["event"] == "solved"
    return Result(
        plan=plan.named(instance),
        cost=checked.cost,
        terms=checked.terms,
        service=checked.service,
        notes=_notes({event["event"]: event for event in events}, ended),
        instance=instance.source,
        fingerprint=fingerprint(instance),
        usage=None,
        trace=trace.table(),
        start_cost=events[0]["cost"],
        subproblems=0,
        seconds=ended.seconds,
        stop="converged" if solved else f"{ended.killed_for or 'time'}_limit",
        settings=Settings(time_limit=arguments.time_limit, seed=arguments.seed, workers=1),
    )


def _notes(events: dict[str, Any], ended: Ended) -> list[str]:
    notes = ["model not built"]
    if "built" in events:
        notes = ["full model" if events["built"]["complete"] else "nearest arcs only"]
    if "solved" in events:
        notes.append("solved to optimality")
    if "gain" not in events:
        notes.append("no gain on its start")
    if ended.killed_for == "memory":
        notes.append("stopped at the memory limit")
    return notes


if __name__ == "__main__":
    main()
