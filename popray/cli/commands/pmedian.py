"""popray pmedian"""

import argparse
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from popray.cli import flags
from popray.cli.command import Context, Reply
from popray.cli.streams import print_stderr
from popray.common import formatting
from popray.errors import InputError
from popray.reporting import summary_rows

if TYPE_CHECKING:
    from popray.io.pmedian.inputs import PMedianInputs

SUMMARY = "choose the best N of some points: where should my servers go?"
DESCRIPTION = """\
Chooses N points so that the sum of weight x distance, from every point to the
nearest chosen one, is minimal. FILE is a table with x and y, or with latitude
and longitude (distances in km), and optionally id and weight; or a TSPLIB file,
whose distances are rounded down; or one of OR-Library's graphs. With --distances,
the table needs only ids and weights.

Writes the tables medians and assignments, trace.parquet, summary.json and
checkpoint.npz."""
EXAMPLES = """\
examples:
  popray pmedian cities.csv -p 12 --out sites
  popray pmedian homes.csv --weight pupils --candidates schools.csv -p 5
  popray pmedian districts.csv --distances by-road.csv -p 5
  popray pmedian pcb3038.tsp -p 100 --time-limit 25 --json"""

_MAX_NAMED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags.adder(parser)
    add("FILE", flags.path, "the clients: a table, TSPLIB or an OR-Library graph")
    add("-p N", int, "how many to choose; required unless the file says")
    add("--weight COLUMN", str, "the column of weights (default: weight, demand, population or the like)")
    add("--candidates FILE", flags.path, "the points to choose from (default: the clients)")
    add("--distances FILE", flags.path, "clients to candidates: a matrix, or origin, destination, distance")
    flags.add_run_flags(parser, part="median")
    flags.add_output_flags(parser, "csv", "parquet", required=False)


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.cli.destination import Destination
        from popray.cli.single_run import search_and_save
        from popray.io.pmedian.inputs import read_inputs
        from popray.library.pmedian import solve_pmedian
        from popray.pmedian.validation import require_p
        from popray.solving.folder import SOLUTION

    given = flags.settings(arguments)
    destination = Destination(arguments, SOLUTION, arguments.file.stem)
    inputs = read_inputs(arguments.file, arguments.weight, arguments.candidates, arguments.distances)
    if (p := inputs.p if arguments.p is None else arguments.p) is None:
        raise InputError("-p is required: say how many points to choose, as in -p 12.")
    require_p(p, len(inputs.sites.ids), "candidates" if inputs.candidates else "points")
    print_stderr(f"{arguments.file}: {_describe(inputs)}")
    search = partial(solve_pmedian, inputs, p)
    return search_and_save(search, summary_lines, given, partial(inputs.fingerprint, p), destination, context)


def _describe(inputs: "PMedianInputs") -> str:
    column = inputs.clients.weighted_by
    weighted = f"weighted by {formatting.printable(column)}" if column else "each of weight 1"
    candidates = f"; {len(inputs.candidates.ids):,} candidates" if inputs.candidates else ""
    distances = f"distances from {inputs.described}" if inputs.described else f"{inputs.distance} distances"
    return f"{len(inputs.clients.ids):,} points, {weighted}{candidates}; {distances}"


def summary_lines(summary: Mapping[str, Any]) -> list[str]:
    medians, unit = summary["medians"], " km" * (summary["distance"] == "sphere")
    named = ", ".join(map(str, medians[:_MAX_NAMED]))
    mean, longest = (formatting.amount(summary[f"{which}_distance"]) + unit for which in ("mean", "longest"))
    return summary_rows.aligned(
        [
            ("Cost", formatting.amount(summary["cost"])),
            ("Distance", f"{mean} mean, {longest} at most"),
            ("Medians", named + f" and {len(medians) - _MAX_NAMED:,} more" * (len(medians) > _MAX_NAMED)),
            *summary_rows.search_rows(summary),
        ]
    )
