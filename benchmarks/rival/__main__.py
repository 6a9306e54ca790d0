"""Solves an instance by fix-and-optimise with HiGHS, and writes a run as `popray solve` does."""

import argparse
import json
from pathlib import Path

import popray
from benchmarks.rival.optimiser import FixAndOptimise

# The servers in a neighbourhood, and the size of its programme. `docs/benchmarks.md` describes the tuning.
_USUAL, _FOR_CATALOGUES = (2, 3000), (1, 10_000)
_CATALOGUE = 100  # contents


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rival", description=__doc__)
    add = parser.add_argument
    add("instance", metavar="INSTANCE", type=Path)
    add("--out", metavar="DIR", type=Path, required=True, help="a new or empty folder")
    add("--time-limit", metavar="S", type=float, default=60.0, help="default: 60")
    add("--seed", metavar="N", type=int, default=0, help="default: 0")
    add("--workers", metavar="N", type=int, default=2, help="each runs HiGHS on one core (default: 2)")
    add("--r", metavar="N", type=int, help="servers in a neighbourhood (default: by the catalogue's size)")
    add("--arcs", metavar="N", type=int, help="variables in a programme (default: likewise)")
    add("--json", action="store_true", help="print the summary")
    arguments = parser.parse_args()
    instance = popray.read_instance(arguments.instance)
    r, arcs = _FOR_CATALOGUES if len(instance.contents) > _CATALOGUE else _USUAL
    result = popray.solve(
        instance,
        optimiser=FixAndOptimise(arguments.arcs or arcs),
        r=arguments.r or r,
        time_limit=arguments.time_limit,
        seed=arguments.seed,
        workers=arguments.workers,
    )
    summary = popray.write_result(result, arguments.out)
    print(
        json.dumps(summary) if arguments.json else f"Cost {result.cost:,.2f}, from {result.start_cost:,.2f}"
    )


if __name__ == "__main__":
    main()
