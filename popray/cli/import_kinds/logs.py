"""popray import logs"""

import argparse
from typing import TYPE_CHECKING

from popray.cli import flags, log_flags, network_options
from popray.reporting import summary_rows

if TYPE_CHECKING:
    from popray.importers.imported import Imported

SUMMARY = "access logs of a CDN, a proxy or a web server, or a table of requests"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    log_flags.add_reading_flags(parser)
    add = parser.add_argument_group("the demand").add_argument
    add(
        "--top",
        metavar="N",
        type=int,
        help="plan the N costliest contents alone, and the rest in groups (default: 2000)",
    )
    add(
        "--period",
        metavar="S",
        type=flags.duration,
        help="a period's length: seconds, or as in 15m or 1h (default: so that there are at most 36)",
    )
    add("--start", metavar="TIME", help="when period 0 begins, such as 2026-03-02T06:00 (default: the log's)")
    add("--end", metavar="TIME", help="skip requests at or after this time")
    servers = log_flags.add_server_flags(parser)
    log_flags.add_limit_flags(
        servers, bandwidth="twice its peak", copy_price="the cost of 1.5 requests to the origin"
    )
    log_flags.add_money_flags(parser)
    network_options.add_network_flags(parser)


def read(arguments: argparse.Namespace) -> "Imported":
    from popray.library.import_logs import import_logs

    return import_logs(
        arguments.files, **log_flags.keywords_of(arguments), **flags.given(arguments, ("top", "period"))
    )


def describe(imported: "Imported") -> list[summary_rows.Row]:
    read, rows = imported.read, log_flags.describe_reading(imported.read)
    periods = f"{imported.instance.periods:,} of {read['period_seconds']:,.10g} s"
    rows.append(("Periods", f"{periods}, from {read['start']}"))
    return rows + log_flags.describe_network(read)
