"""Measures popray against the quality targets in targets.toml, and writes which it meets.

The page shows every saved result, so the runs can be split over several calls.
"""

import argparse
import csv
import math
import sys
import tomllib
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from benchmarks import page
from benchmarks.goals import Goal
from benchmarks.journal import Record
from benchmarks.measuring import add_shared_flags, measure
from benchmarks.runs import Case

_HEADER = (
    "instance",
    "limit",
    "target",
    "seeds",
    "result",
    "reference",
    "difference",
    "seconds",
    "peak MB",
    "verdict",
)


def main(words: Sequence[str] | None = None) -> None:
    parser = _parser()
    arguments = parser.parse_args(words)
    goals = _goals(arguments.reference, arguments.orlib)
    for pattern in arguments.only:
        if not any(fnmatchcase(goal.case.name, pattern) for goal in goals):
            parser.error(f"no target is on {pattern}. The instances are in benchmarks/targets.toml.")
    runs = [
        run
        for goal in goals
        if goal.kind in arguments.kinds and any(fnmatchcase(goal.case.name, one) for one in arguments.only)
        for run in goal.runs(arguments.seeds)
    ]
    saved = measure(runs, arguments).records
    rows, shown = [], []
    for goal in goals:
        keys = [run.key for run in goal.runs(arguments.seeds)]
        records = [saved[key] for key in keys if key in saved]
        if {record.method for record in records} != {run.method for run in goal.runs(arguments.seeds)}:
            records = []  # a row may lack some seeds, which it shows, but no method
        rows.append(_row(goal, records))
        shown += records
    met, run = sum(row[-1].startswith("met") for row in rows), sum(row[-1] != "not run" for row in rows)
    tally = f"Of {len(rows)} targets, {met} met, {run - met} missed and {len(rows) - run} not run."
    page.write_section(arguments.page, "targets", [page.provenance(shown), tally, page.table(_HEADER, rows)])


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.targets", description=__doc__)
    add, kinds = parser.add_argument, ("cost", "bound", "rival")
    add("reference", metavar="REFERENCE_FOLDER", type=Path, help="instance folders, and values.csv")
    add("orlib", metavar="ORLIB_FOLDER", type=Path, help="OR-Library's cap files, and optima.csv")
    add(
        "--only",
        metavar="NAME",
        nargs="+",
        default=["*"],
        help="instances to run, such as disk-30 or 'cap?1'",
    )
    add("--kinds", nargs="+", choices=kinds, default=kinds, help="of the targets to run (default: all)")
    add_shared_flags(parser)
    return parser


def _goals(reference: Path, orlib: Path) -> list[Goal]:
    known = {}
    for row in _read(reference / "values.csv"):
        values = float(row["bound"] or 0), float(row["best_known"] or math.inf)
        known[row["instance"]] = Case.at(reference / row["instance"]), *values
    for row in _read(orlib / "optima.csv"):
        name = "-".join(filter(None, [Path(row["file"]).stem, row["capacity"]]))
        optimum = float(row["optimum"])
        known[name] = Case.imported(name, orlib / row["file"], row["capacity"]), optimum, optimum
    goals = []
    for target in tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))["target"]:
        for name in target.pop("on"):
            if name not in known:
                sys.exit(f"error: neither values.csv nor optima.csv lists {name}, which has a target.")
            goals.append(Goal(*known[name], **target))
    return goals


def _read(path: Path) -> list[dict[str, str]]:
    if not path.is_file():
        sys.exit(f"error: there is no {path}. docs/benchmarks.md says what the two folders hold.")
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def _row(goal: Goal, records: Sequence[Record]) -> list[str]:
    cells = [goal.case.name, "none" if goal.limit is None else f"{goal.limit:g} s", goal.wording]
    if not records:
        return [*cells, *[""] * 6, "not run"]
    value, base, verdict = goal.judge(records)
    own = [record for record in records if record.method == records[0].method]
    figures = [page.amount(value), page.amount(base), page.excess(value, base)]
    return [*cells, page.seeds(own), *figures, *page.effort(own), verdict]


if __name__ == "__main__":
    main()
