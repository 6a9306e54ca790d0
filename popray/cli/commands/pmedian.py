"""popray pmedian"""

import argparse
import hashlib
from collections.abc import Mapping
from functools import partial
from typing import Any

from popray.cli import flags
from popray.cli.command import Context, Reply
from popray.cli.streams import print_stderr
from popray.common import formatting
from popray.reporting import summary_rows
from popray.run.settings import Settings

SUMMARY = "choose the best N of some points: where should my servers go?"
DESCRIPTION = """\
Chooses N points so that the sum of weight x distance, from every point to the
nearest chosen one, is minimal. FILE is a table with x and y, or with latitude
and longitude (distances in km), and optionally id and weight; or a TSPLIB file,
whose distances are rounded down.

Writes the tables medians and assignments, trace.parquet, summary.json and
checkpoint.npz."""
EXAMPLES = """\
examples:
  popray pmedian cities.csv -p 12 --out sites
  popray pmedian pcb3038.tsp -p 100 --time-limit 25 --json"""

_MAX_NAMED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=flags.path, help="the points: CSV, Parquet or TSPLIB")
    parser.add_argument("-p", metavar="N", type=int, required=True, help="how many to choose")
    flags.add_run_flags(parser, part="median")
    flags.add_output_flags(parser, format="csv", default="a new one under runs/")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.api.pmedian import solve_pmedian
        from popray.cli.destination import Destination
        from popray.cli.single_run import search_and_save
        from popray.io.points import read_points
        from popray.pmedian.problem import require_p
        from popray.run.folder import SOLUTION

    given = flags.given(arguments, flags.RUN_SETTINGS)
    Settings.of(given)  # so that a bad flag is refused before anything is read
    destination = Destination(arguments, SOLUTION, arguments.file.stem)
    points = read_points(arguments.file)
    require_p(arguments.p, len(points.ids))
    weighted = (
        f"weighted by {formatting.printable(points.weighted_by)}"
        if points.weighted_by
        else "each of weight 1"
    )
    print_stderr(f"{arguments.file}: {len(points.ids):,} points, {weighted}; {points.distance} distances")

    def fingerprint() -> str:
        kind = f"{arguments.p} {points.distance}".encode()
        return hashlib.sha256(kind + points.coordinates.tobytes() + points.weights.tobytes()).hexdigest()

    search = partial(solve_pmedian, points, arguments.p)
    return search_and_save(search, summary_lines, given, fingerprint, destination, context)


def summary_lines(summary: Mapping[str, Any]) -> list[str]:
    medians, unit = summary["medians"], " km" * (summary["distance"] == "sphere")
    named = ", ".join(formatting.printable(str(median)) for median in medians[:_MAX_NAMED])
    mean, longest = (formatting.amount(summary[f"{which}_distance"]) + unit for which in ("mean", "longest"))
    return summary_rows.aligned(
        [
            ("Cost", formatting.amount(summary["cost"])),
            ("Distance", f"{mean} mean, {longest} at most"),
            ("Medians", named + f" and {len(medians) - _MAX_NAMED:,} more" * (len(medians) > _MAX_NAMED)),
            *summary_rows.search_rows(summary),
        ]
    )
