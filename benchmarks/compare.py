"""Runs popray and its rivals one after another under one limit, and writes the table and the plot.

The page shows every saved comparison, so the runs can be split over several calls.
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks import page
from benchmarks.journal import Journal
from benchmarks.measuring import add_shared_flags, measure
from benchmarks.plot import Contest, save_plot
from benchmarks.runs import METHODS, Case, Run, runs_of

_GENERATED = (("disk", 30), ("flash", 30), ("tight", 100), ("disk", 300))
_IMAGE = "images/cost-against-time.png"
_TIE = 1e-6  # the checker's tolerance
_HEADER = ("instance", "method", "seeds", "median cost", "over popray", "seconds", "peak MB", "notes")


def main(words: Sequence[str] | None = None) -> None:
    arguments = _parser().parse_args(words)
    cases = [Case.at(folder) for folder in arguments.folders] or [Case.generated(*one) for one in _GENERATED]
    runs = [
        run
        for case in cases
        for method in arguments.methods
        for run in runs_of(case, method, arguments.time_limit, arguments.workers, arguments.seeds)
    ]
    contests = _contests(measure(runs, arguments), runs)
    records = [record for contest in contests.values() for of_one in contest.values() for record in of_one]
    paragraphs = [page.provenance(records)]
    if contests:
        rows = (row for title, contest in contests.items() for row in _rows(title, contest))
        paragraphs.append(page.table(_HEADER, rows))
    if shown := {title: one for title, one in contests.items() if _may_plot(one, arguments.plot)}:
        save_plot(shown, arguments.page.parent / _IMAGE)
        paragraphs.append(f"![Cost against time, for each method's median run]({_IMAGE})")
    if any("popray" in contest and len(contest) > 1 for contest in contests.values()):
        wins = "\n".join(line for title, contest in contests.items() for line in _wins(title, contest))
        paragraphs += [
            "### Where a rival wins",
            wins or "No rival was cheaper, by its median or on any seed.",
        ]
    page.write_section(arguments.page, "compare", paragraphs)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.compare", description=__doc__)
    add = parser.add_argument
    add("folders", metavar="FOLDER", nargs="*", type=Path, help="instances (default: four generated ones)")
    add("--time-limit", metavar="S", type=float, default=60.0, help="× workers on one core (default: 60)")
    add("--workers", metavar="N", type=int, default=2, help="default: 2")
    add("--methods", metavar="A,B", type=_methods, default=list(METHODS), help=f"of {', '.join(METHODS)}")
    add("--plot", metavar="NAME", nargs="+", default=[], help="instances to plot besides the generated ones")
    add_shared_flags(parser)
    return parser


def _methods(text: str) -> list[str]:
    if not set(text.split(",")) <= set(METHODS):
        raise argparse.ArgumentTypeError(f"choose from {','.join(METHODS)}")
    return text.split(",")


def _contests(journal: Journal, asked: Sequence[Run]) -> dict[str, Contest]:
    """By title: those asked for, and the saved ones in which a rival took part."""
    wanted = {(run.case.name, run.case.digest, run.limit, run.workers) for run in asked}
    groups: dict[tuple, dict[str, list]] = {}
    for record in journal.records.values():
        if record.method in METHODS:
            key = (record.instance, record.digest, record.limit, record.workers)
            groups.setdefault(key, {}).setdefault(record.method, []).append(record)
    contests: dict[str, Contest] = {}
    for key, group in groups.items():
        if key in wanted or set(group) != {"popray"}:
            name, digest, limit, workers = key
            title = f"{name}, {limit:g} s × {workers}"
            title += f" ({digest[:6]})" * (title in contests)
            contests[title] = {method: group[method] for method in METHODS if method in group}
    return contests


def _may_plot(contest: Contest, named: Sequence[str]) -> bool:
    """A plot of somebody else's data may not be ours to publish, so it has to be asked for."""
    record = next(iter(contest.values()))[0]
    return record.generated or record.instance in named


def _rows(title: str, contest: Contest) -> Iterator[list[str]]:
    ours = page.median(contest["popray"]) if "popray" in contest else math.inf
    for place, (method, records) in enumerate(contest.items()):
        cost = page.median(records)
        yield [
            title if place == 0 else "",
            METHODS[method].label,
            page.seeds(records),
            page.amount(cost),
            "" if method == "popray" else page.excess(cost, ours),
            *page.effort(records),
            "; ".join(dict.fromkeys(note for record in records for note in record.notes)),
        ]


def _wins(title: str, contest: Contest) -> Iterator[str]:
    """Each rival with the cheaper median, and each of its runs that beat popray's on the same seed."""
    if "popray" not in contest:
        return
    ours = contest["popray"]
    for method, theirs in contest.items():
        pairs = [("by the median", page.median(theirs), page.median(ours))]
        for own in ours if len(ours) > 1 else ():
            if same := [record for record in theirs if record.seed in (None, own.seed)]:
                pairs.append((f"on seed {own.seed}", page.median(same), page.median([own])))
        won = [f"{how} ({page.excess(a, b) or page.amount(a)})" for how, a, b in pairs if a < b * (1 - _TIE)]
        if won:
            yield f"- {title}: {METHODS[method].label} is cheaper {', '.join(won)}."


if __name__ == "__main__":
    main()
