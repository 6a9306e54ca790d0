"""popray route"""

import argparse

from popray.cli import flags
from popray.cli.command import Context, Reply
from popray.cli.streams import print_stderr
from popray.reporting import summary_rows
from popray.reporting.shortage_text import shortage_lines

SUMMARY = "find the best deliveries for a fixed placement"
DESCRIPTION = """\
Keeps a plan's placement and sends each request to the servers that make it
cheapest, exactly. The plan's own deliveries are not read.

The instance may be another day's: contents that it lacks are ignored, new ones
stay at their origin, and every such change is reported."""
EXAMPLES = """\
examples:
  popray route demo plan --out rerouted      the best that this placement can do
  popray route tuesday plan --out actual     how it copes with the demand that came"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_instance(parser)
    flags.adder(parser)("PLAN", flags.place, "a folder with a placement table")
    flags.add_output_flags(parser, "parquet", "csv")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.cli.destination import Destination
        from popray.library.route import route_plan

    destination = Destination(arguments)
    routed = route_plan(
        arguments.instance, arguments.plan, lambda: print_stderr(summary_rows.COMPILING_NOTICE)
    )
    context.interrupts.hold()
    summary = destination.save(routed)
    for note in routed.notes:
        print_stderr(f"note: {note}")
    rows = [
        *summary_rows.cost_rows(routed.cost, routed.terms),
        *summary_rows.service_rows(routed.service),
        ("Saved in", summary["folder"]),
    ]
    return Reply(summary, shortage_lines(summary) + summary_rows.aligned(rows))
