"""popray forecast"""

import argparse
from collections.abc import Mapping
from typing import Any

from popray.cli import flags, log_flags
from popray.cli.command import Context, Reply
from popray.cli.commands.import_ import save_imported
from popray.common.formatting import counted, duration
from popray.reporting import summary_rows

SUMMARY = "make an instance for the next hours, from logs up to now"
DESCRIPTION = """\
Forecasts each site's requests for each content, and writes them as an instance
that starts from what the servers hold now. Solve it, export the plan, act on the
export's changes, and do it all again after the next period.

Logs are read as by `popray import logs`."""
EXAMPLES = """\
examples:
  popray forecast logs/ --sites sites.csv --disk 5000 --out next
  popray forecast logs/ --disk 5000 --held last-plan --spare --out next --force
  popray forecast logs/ --disk 5000 --demand my-forecast.csv --out next"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags.adder(parser, "the forecast")
    add("--until TIME", str, "now; later requests are skipped (default: the end of the logs)")
    add("--start TIME", str, "skip requests before this time")
    add("--horizon LENGTH", flags.duration, "how far ahead to forecast, as in 900, 15m or 1d (default: 6h)")
    add("--period LENGTH", flags.duration, "the time until the next plan (default: 1h, or a shorter horizon)")
    add(
        "--held PLACE",
        flags.place,
        "an inventory, the last plan, or a table of server and content (default: nothing is held)",
    )
    add("--demand FILE", flags.path, "your own forecast: content, site, period, count")
    add("--push-price X", float, "a push costs X requests from its source (default: 1)")
    add("--spare", bool, "leave part of each disk to a cache, for what no plan foresees")
    add("--top N", int, "plan at most N contents, besides those held (default: 5000)")
    flags.add_exclusions(add)
    log_flags.add_reading_flags(parser)
    log_flags.add_instance_flags(parser, bandwidth="no limit", copy_price="only its distance")
    flags.add_output_flags(parser, "csv", "parquet")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.io.instance.generated import IMPORTED
        from popray.library.forecast import forecast

    IMPORTED.check(arguments.out, arguments.force)
    made = forecast(arguments.files, **log_flags.keywords_of(arguments, *flags.OUTPUT))
    context.interrupts.hold()
    rows = log_flags.describe_reading(made.read) + summary_rows.import_rows(made.summary())
    return save_imported(made, "forecast", rows + _describe(made.figures), arguments)


def _describe(figures: Mapping[str, Any]) -> list[summary_rows.Row]:
    periods, length = figures["periods"], duration(figures["period_seconds"])
    after = duration(figures["periods_after"] * figures["period_seconds"])
    rows = [("Period 0", f"has {counted(figures['held'], 'held replica')}, and ends at {figures['until']}")]
    if periods > 0:
        requests = counted(sum(figures["requests"]), "request")
        rows.append(("Then", f"{counted(periods, 'period')} of {length}, with {requests}"))
    rows.append(
        (f"Period {periods + 1}", f"stands for the {after} after that, within which a copy must repay")
    )
    return rows if figures["is_own"] else rows + summary_rows.forecast_rows(figures)
