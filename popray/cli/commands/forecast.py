"""popray forecast"""

import argparse
from collections.abc import Mapping
from typing import Any

from popray.cli import flags, log_flags, network_options
from popray.cli.command import Context, Reply
from popray.common.formatting import counted, duration
from popray.common.version import __version__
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

_KEYWORDS = ("until", "horizon", "period", "held", "demand", "push_price", "spare", "top", "exclude")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the forecast").add_argument
    add("--until", metavar="TIME", help="now; later requests are skipped (default: the end of the logs)")
    add("--start", metavar="TIME", help="skip requests before this time")
    add("--horizon", metavar="LENGTH", type=flags.duration, help="how far ahead to forecast (default: 6h)")
    add("--period", metavar="LENGTH", type=flags.duration, help="the time until the next plan (default: 1h)")
    add(
        "--held",
        metavar="PLACE",
        type=flags.place,
        help="an inventory, the last plan, or a table of server and content",
    )
    add("--demand", metavar="FILE", type=flags.path, help="your own forecast: content, site, period, count")
    add("--push-price", metavar="X", type=float, help="a push costs X requests from its source (default: 1)")
    add("--spare", action="store_true", help="leave part of each disk to a cache, for what no plan foresees")
    add(
        "--top",
        metavar="N",
        type=int,
        help="plan at most N contents alone, besides those held (default: 5000)",
    )
    flags.add_exclusions(parser)
    log_flags.add_reading_flags(parser)
    servers = log_flags.add_server_flags(parser)
    log_flags.add_limit_flags(servers, bandwidth="no limit", copy_price="only its distance")
    log_flags.add_money_flags(parser)
    network_options.add_network_flags(parser)
    flags.add_output_flags(parser, format="csv")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.io.instance.generated import IMPORTED, write_imported
        from popray.library.forecast import forecast

    IMPORTED.check(arguments.out, arguments.force)
    made = forecast(arguments.files, **flags.given(arguments, _KEYWORDS), **log_flags.keywords_of(arguments))
    context.interrupts.hold()
    command = f"popray forecast (version {__version__})\n# {made.heading}"
    write_imported(made.instance, arguments.out, arguments.format, arguments.force, command)
    rows = [
        *log_flags.describe_reading(made.read),
        *log_flags.describe_network(made.read),
        *summary_rows.import_rows(made.summary()),
        *_describe(made.figures),
    ]
    return Reply(
        {"folder": str(arguments.out), "instance": summary_rows.sizes(made.instance)} | made.summary(),
        [*summary_rows.aligned(rows), f"Wrote {arguments.out}: {summary_rows.size_of(made.instance)}."],
    )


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
