"""Solves an instance by fix-and-optimise with HiGHS, and writes a run as `popray solve` does."""

import argparse
import json
from pathlib import Path

import popray
from benchmarks.rival.optimiser import FixAndOptimise

_SERVERS = 3


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.rival",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("instance", metavar="INSTANCE", type=Path)
    add("--out", metavar="DIR", type=Path, required=True, help="a new or empty folder")
    add("--time-limit", metavar="S", type=float, default=60.0, help="for the run")
    add("--seed", metavar="N", type=int, default=0, help="of the random numbers")
    add("--workers", metavar="N", type=int, default=2, help="each runs HiGHS on one core")
    add("--r", metavar="N", type=int, default=_SERVERS, help="servers in a neighbourhood")
    add("--arcs", metavar="N", type=int, default=FixAndOptimise.arcs, help="the size of a programme")
    add("--seconds", metavar="S", type=float, default=FixAndOptimise.seconds, help="for each programme")
    add("--json", action="store_true", help="print the summary")
    arguments = parser.parse_args()
    result = popray.solve(
        arguments.instance,
        optimiser=FixAndOptimise(arguments.arcs, arguments.seconds),
        **{name: getattr(arguments, name) for name in ("time_limit", "seed", "workers", "r")},
    )
    summary = popray.write_result(result, arguments.out)
    print(
        json.dumps(summary) if arguments.json else f"Cost {result.cost:,.2f}, from {result.start_cost:,.2f}"
    )


if __name__ == "__main__":
    main()
