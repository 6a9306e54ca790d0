"""Looks for cliffs: solves generated instances with scarce to ample bandwidth, and writes the gaps.

popray has two workers. ORIGINAL has one core for the same time. So has the bound, which gets longer on a
large network, so that a gap shows the plan's faults more than the bound's.
"""

import argparse
from collections.abc import Sequence
from fnmatch import fnmatchcase

from benchmarks import page
from benchmarks.journal import Record
from benchmarks.measuring import add_shared_flags, measure
from benchmarks.runs import BOUND, Case, Run, runs_of

_WORST_GAP, _OVER_ORIGINAL = 0.1, 0.001  # the targets
_SERVERS_PER_LIMIT = 100  # the bound gets the time limit once for each so many
_METHODS = {"popray": 2, "original": 1, BOUND: 1}  # and their workers
# The family, its servers, the factor on the usual bandwidth, and where that applies.
_INSTANCES = [
    *(
        (family, servers, 0.3, region)
        for family in ("tight", "flash")
        for servers in (30, 100, 300)
        for region in ("all", "east")
    ),
    ("tight", 30, 0.6, "all"),
    ("tight", 200, 0.6, "west"),
    ("tight", 100, 3.0, "east"),
    ("flash", 100, 0.6, "all"),
    ("flash", 200, 0.4, "west"),
    ("flash", 300, 1.0, "all"),
    ("disk", 30, 0.3, "all"),
    ("disk", 100, 0.3, "east"),
    ("disk", 300, 3.0, "all"),
    ("roomy", 100, 0.3, "all"),
    ("catalogue", 30, 0.3, "east"),
    ("catalogue", 30, 0.6, "all"),
]
_HEADER = ("instance", "cost", "bound", "gap", "over ORIGINAL", "first plan, s", "seconds", "peak MB")


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    add = parser.add_argument
    add("--limit", metavar="SECONDS", type=float, default=30.0, help="for each run (default: 30)")
    add("--only", metavar="NAME", nargs="+", default=["*"], help="instances to run, such as 'tight-30-*'")
    add("--methods", nargs="+", choices=_METHODS, default=list(_METHODS), help="to run (default: all)")
    add_shared_flags(parser)
    arguments = parser.parse_args(words)
    trials = [_runs(instance, arguments.limit, arguments.seeds[0]) for instance in _INSTANCES]
    chosen = [
        run
        for runs in trials
        for run in runs
        if run.method in arguments.methods and any(fnmatchcase(run.case.name, one) for one in arguments.only)
    ]
    saved = measure(chosen, arguments).records
    results = [[saved[run.key] for run in runs] for runs in trials if all(run.key in saved for run in runs)]
    paragraphs = [page.provenance([record for records in results for record in records])]
    if results:
        paragraphs += [_verdict(results), page.table(_HEADER, [_row(*records) for records in results])]
    page.write_section(arguments.page, "sweep", paragraphs)


def _case(family: str, servers: int, factor: float, region: str) -> Case:
    flags = f"--bandwidth-factor={factor}", f"--bandwidth-region={region}"
    return Case.generated(family, servers, *flags, name=f"{family}-{servers}-{factor:g}-{region}")


def _runs(instance: tuple[str, int, float, str], limit: float, seed: int) -> list[Run]:
    case, limits = _case(*instance), {BOUND: limit * max(1.0, instance[1] / _SERVERS_PER_LIMIT)}
    return [
        runs_of(case, method, limits.get(method, limit), workers, [seed])[0]
        for method, workers in _METHODS.items()
    ]


def _excess(ours: Record, other: Record) -> float:
    """Infinite if either run failed, so that a failure cannot pass for a good result."""
    return ours.value / other.value - 1 if ours.value and other.value else float("inf")


def _verdict(results: Sequence[Sequence[Record]]) -> str:
    gap, widest = max((_excess(ours, bound), ours.instance) for ours, _, bound in results)
    over, dearest = max((_excess(ours, original), ours.instance) for ours, original, _ in results)
    gap_met, over_met = (
        "met" if met else "**missed**" for met in (gap <= _WORST_GAP, over <= _OVER_ORIGINAL)
    )
    return (
        f"Over {len(results)} instances, the worst gap is {gap:.2%}, on `{widest}` "
        f"(target {_WORST_GAP:.0%}: {gap_met}).\n"
        f"Against ORIGINAL, the worst is {over:+.3%}, on `{dearest}` "
        f"(target {_OVER_ORIGINAL:+.1%}: {over_met})."
    )


def _row(ours: Record, original: Record, bound: Record) -> list[str]:
    cost, least = page.median([ours]), page.median([bound])
    gaps = page.excess(cost, least), page.excess(cost, page.median([original]))
    first_plan = f"{ours.trace[0][0]:.1f}" if ours.trace else ""
    return [ours.instance, page.amount(cost), page.amount(least), *gaps, first_plan, *page.effort([ours])]


if __name__ == "__main__":
    main()
