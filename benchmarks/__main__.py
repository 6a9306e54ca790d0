"""Measures popray, and rewrites the figures in the README and the docs. It continues where it stopped."""

import argparse
import math
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks import page, provenance
from benchmarks.journal import Journal, code_version
from benchmarks.processes import ROOT
from benchmarks.sections import (
    cvrp,
    first_seconds,
    headlines,
    logs,
    loop,
    optima,
    paper,
    pictures,
    pmedian_graphs,
    quality,
    scale,
    scarcity,
    speed,
)
from benchmarks.trials import MissingData, Places, Trial, run_trials

_USUAL = (*headlines.SECTIONS, loop, pictures)  # under an hour, with all that the README shows
_LONGER = (quality, first_seconds, scarcity, optima, scale, speed, logs, pmedian_graphs, cvrp, paper)
SECTIONS = {section.__name__.rpartition(".")[2]: section for section in (*_USUAL, *_LONGER)}


def main(words: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(words)
    places = Places(
        arguments.data, arguments.results or ROOT / "runs/benchmarks" / code_version(), arguments.pages
    )
    journal, trials = Journal(places.results), _trials_by_section(places, arguments.only)
    chosen = [trial for name in arguments.only for trial in trials.get(name, ())]
    if arguments.again:
        journal.forget(trial.key for trial in chosen)
    try:
        run_trials(chosen, journal, 60 * arguments.minutes)
    except KeyboardInterrupt:
        print("Interrupted. The same command continues from here, without --again.", file=sys.stderr)
        return 130
    finished = [name for name in trials if all(trial.key in journal.figures for trial in trials[name])]
    _write_pages(places, journal, {name: trials[name] for name in finished})
    if unfinished := [name for name in arguments.only if name not in finished]:
        print(f"Not finished, so left as they were: {', '.join(unfinished)}.", file=sys.stderr)
    return int(bool(unfinished))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("data", metavar="DATA", type=Path, nargs="?", help="others' files, as docs/benchmarks.md lists them")
    add(
        "--only",
        metavar="NAME",
        nargs="+",
        choices=SECTIONS,
        default=list(SECTIONS)[: len(_USUAL)],
        help=", ".join(SECTIONS),
    )
    add("--minutes", metavar="N", type=float, default=math.inf, help="start no trial that would end later")
    add("--again", action="store_true", help="forget these sections' saved results first")
    add("--results", metavar="DIR", type=Path, help="default: under runs/benchmarks, by the code's version")
    add("--pages", metavar="DIR", type=Path, default=ROOT, help="the folder with README.md and docs/")
    return parser


def _trials_by_section(places: Places, asked: Sequence[str]) -> dict[str, list[Trial]]:
    trials = {}
    for name, section in SECTIONS.items():
        try:
            trials[name] = list(section.trials(places))
        except MissingData as missing:
            if name in asked:
                print(f"Skipping {name}: {missing}", file=sys.stderr)
    return trials


def _write_pages(places: Places, journal: Journal, finished: dict[str, list[Trial]]) -> None:
    if not finished:
        return
    sections = [SECTIONS[name] for name in finished]
    for section in sections:
        page.write_blocks(places.pages, section.blocks(places, journal.figures))
    if set(headlines.SECTIONS) <= set(sections):
        page.write_blocks(places.pages, headlines.blocks(places, journal.figures))
    sources = {name: journal.measured_with(one.key for one in finished[name]) for name in finished}
    page.write_blocks(places.pages, provenance.blocks(places.pages, sources, list(SECTIONS)))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(main())
