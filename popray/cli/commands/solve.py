"""popray solve"""

import argparse
from collections.abc import Mapping
from functools import partial
from typing import Any

from popray.cli import flags
from popray.cli.command import Context, Reply
from popray.cli.streams import print_stderr
from popray.common.formatting import amount, saving
from popray.reporting import summary_rows
from popray.reporting.shortage_text import shortage_lines

SUMMARY = "find a cheap plan for an instance"
DESCRIPTION = """\
Builds a first plan, then improves it a few neighbouring servers at a time, on
every core. With no limit, it ends when no neighbourhood gains any more. With
--time-limit, it keeps searching with more effort until the time is spent.
Ctrl-C saves the best plan so far, and --resume continues after that or a crash.

Writes the tables placement and deliveries, trace.parquet, summary.json and
checkpoint.npz."""
EXAMPLES = """\
examples:
  popray solve demo                                  into a new folder under runs/
  popray solve demo --time-limit 60 --out plan       the best that a minute finds
  popray solve demo --start plan --out plan --force  improve that plan in place
  popray solve demo --out plan --resume              continue the run in plan/
  popray solve demo --preset paper --format csv      the published method, as CSV"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_instance(parser)
    flags.add_run_flags(parser)
    add = flags.add_method_flags(parser)
    add("--bound", bool, "also compute a lower bound, and the plan's optimality gap")
    flags.add_output_flags(parser, "parquet", "csv", required=False)


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.cdn.model.fingerprint import fingerprint
        from popray.cli.destination import Destination
        from popray.cli.single_run import search_and_save
        from popray.io.instance.files import read_instance
        from popray.solving.cdn.runner import run

    given = flags.settings(arguments)
    destination = Destination(arguments)
    instance = read_instance(arguments.instance)
    print_stderr(f"{arguments.instance}: {summary_rows.size_of(instance)}")
    search = partial(run, instance, start=arguments.start)
    return search_and_save(search, summary_lines, given, partial(fingerprint, instance), destination, context)


def summary_lines(summary: Mapping[str, Any]) -> list[str]:
    """Uses only the summary, which is all that a submitted run returns."""
    cost, start_cost = summary["cost"], summary["start_cost"]
    return shortage_lines(summary) + summary_rows.aligned(
        [
            *summary_rows.cost_rows(cost, summary["terms"]),
            ("Gain", f"{saving(start_cost, cost)} on the first plan's {amount(start_cost)}"),
            *summary_rows.bound_rows(summary["bound"], summary["gap"]),
            *summary_rows.service_rows(summary["service"]),
            *summary_rows.search_rows(summary),
        ]
    )
