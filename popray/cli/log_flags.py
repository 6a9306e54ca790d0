"""The flags and summary rows of the commands that read logs: `import logs`, `forecast` and `replay`."""

import argparse
from collections.abc import Mapping
from typing import Any

from popray.cli import flags, network_options
from popray.common import formatting
from popray.reporting.summary_rows import Row

_KEYWORDS = (
    *("site", "timezone", "date_format", "log_format", "keep_query", "ignore_host", "start", "end"),
    *("sites", "like", "origin", "disk", "bandwidth", "copy_price"),
    *("storage_per_gb_month", "egress_per_gb", "copy_per_gb", "ms_price", "min_replicas"),
    *("latency", "topology", "unit", "rtt_column", "default_rtt", "sizes", "keep_repeats", "skip_unreadable"),
)


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        type=flags.path,
        help="a log, which may be compressed, or a folder",
    )
    add = parser.add_argument_group("reading").add_argument
    add("--site", metavar="NAME", help="the site, if a log names none (default: from the file's name)")
    add("--log-format", metavar="FORMAT", help="the nginx log_format or Apache LogFormat, in single quotes")
    add(
        "--column",
        metavar="FIELD=NAME",
        type=_parse_column_flag,
        action="append",
        help="the column or key that gives time, content, site, bytes and so on; may be repeated",
    )
    add(
        "--timezone",
        metavar="ZONE",
        help="the zone of times that state none, such as Europe/Lisbon (default: UTC)",
    )
    add(
        "--date-format",
        metavar="FORMAT",
        help="the format of dates or times, such as %%d/%%m/%%Y; or `days`, for a spreadsheet's day numbers",
    )
    add("--keep-query", action="store_true", help="URLs that differ after the ? are different contents")
    add("--ignore-host", action="store_true", help="a path is the same content under any host name")
    add(
        "--sizes",
        metavar="FILE",
        type=flags.path,
        help="a table of content and size_mb, which overrides the logs",
    )
    add("--keep-repeats", action="store_true", help="count lines that seem to be copies of others")
    add("--skip-unreadable", action="store_true", help="go on without the requests that cannot be read")


def add_server_flags(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("the servers")
    add = group.add_argument
    add(
        "--sites",
        metavar="FILE",
        type=flags.path,
        help="a table of the sites' locations, capacities or prices",
    )
    add(
        "--like",
        metavar="DIR",
        type=flags.place,
        help="reuse this import's servers, periods, prices and rules",
    )
    add("--origin", metavar="PLACE", help="a site, an airport code or LAT,LON (default: the busiest site)")
    add("--default-rtt", metavar="MS", type=float, help="from the origin to each site of unknown location")
    add("--disk", metavar="MB", type=float, help="each site's disk (default: a tenth of the contents)")
    return group


def add_limit_flags(group: "argparse._ArgumentGroup", *, bandwidth: str, copy_price: str) -> None:
    """`bandwidth` and `copy_price` describe the defaults."""
    add = group.add_argument
    add("--bandwidth", metavar="MBPS", type=float, help=f"each site's bandwidth (default: {bandwidth})")
    add("--copy-price", metavar="X", type=float, help=f"the price of copying one MB (default: {copy_price})")
    add(
        "--min-replicas",
        metavar="N",
        type=int,
        help="hold each content on at least N servers, counting the origin (default: 1)",
    )


def add_money_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("prices in money, for servers that --sites gives none").add_argument
    add("--ms-price", metavar="X", type=float, help="what one ms of one request's delay is worth, as in 1e-6")
    add("--storage-per-gb-month", metavar="X", type=float, help="the price of keeping a GB (default: 0)")
    add("--egress-per-gb", metavar="X", type=float, help="the price of sending a GB to clients (default: 0)")
    add(
        "--copy-per-gb",
        metavar="X",
        type=float,
        help="the price of copying a GB (default with --ms-price: the origin's egress price)",
    )


def keywords_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those of `import_logs`, for the flags that this command has and the user gave."""
    given = flags.given(arguments, [name for name in _KEYWORDS if hasattr(arguments, name)])
    return given | {"columns": dict(arguments.column or ()), "match": network_options.matches_of(arguments)}


def describe_reading(read: Mapping[str, Any]) -> list[Row]:
    counted = formatting.counted
    rows = [("Read", f"{counted(read['lines'], 'line')} in {counted(read['files'], 'file')}")]
    for format, columns in read["formats"].items():
        named = ", ".join(f"{field}={name}" for field, name in columns.items())
        rows.append(("", f"{format}: {named}" if named else format))
    rows.append(("Demand", f"{format_totals(read['demand'])}, from {read['first']} to {read['last']}"))
    return rows


def describe_network(read: Mapping[str, Any]) -> list[Row]:
    if "network" not in read:
        return []
    skipped = [("", f"skipped {number:,} {reason}") for reason, number in read["network"]["skipped"].items()]
    return network_options.describe_network(read["network"]) + skipped


def format_totals(totals: dict[str, float]) -> str:
    requests, contents = (
        formatting.counted(totals["requests"], "request"),
        formatting.counted(totals["contents"], "content"),
    )
    return f"{requests} for {contents}, {formatting.counted(totals['bytes'], 'byte')}"


def _parse_column_flag(text: str) -> tuple[str, str]:
    field, equals, name = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not FIELD=NAME, such as content=video")
    return field, name
