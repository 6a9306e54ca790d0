"""popray import logs"""

import argparse
import re
from typing import TYPE_CHECKING

from popray.cli import flags
from popray.cli.import_kinds import network_options
from popray.common import formatting
from popray.reporting import summary_rows

if TYPE_CHECKING:
    from popray.importers.imported import Imported

SUMMARY = "access logs: CloudFront, Fastly, Cloudflare, Apache, nginx, or a CSV or Parquet trace"

_KEYWORDS = (
    *("site", "timezone", "date_format", "keep_query", "ignore_host"),
    *("top", "period", "start", "end"),
    *("sites", "like", "origin", "disk", "bandwidth", "copy_price"),
    *("storage_per_gb_month", "egress_per_gb", "copy_per_gb", "ms_price", "min_replicas"),
    *("latency", "topology", "unit", "rtt_column"),
)
_SECONDS_PER_UNIT = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", metavar="FILE", nargs="+", type=flags.path, help="a log (plain, gzip or zstd) or a folder"
    )
    add = parser.add_argument_group("reading").add_argument
    add("--site", metavar="NAME", help="the site, if a log names none (default: from the file's name)")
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
        help="the format of dates such as 02/03/2026: %%d/%%m/%%Y or %%m/%%d/%%Y",
    )
    add("--keep-query", action="store_true", help="URLs that differ after the ? are different contents")
    add("--ignore-host", action="store_true", help="a path is the same content under any host name")
    add = parser.add_argument_group("the demand").add_argument
    add("--top", metavar="N", type=int, help="keep the N most requested contents (default: 2000)")
    add(
        "--period",
        metavar="S",
        type=_parse_duration,
        help="a period's length: seconds, or as in 15m or 1h (default: so that there are at most 36)",
    )
    add("--start", metavar="TIME", help="when period 0 begins, such as 2026-03-02T06:00 (default: the log's)")
    add("--end", metavar="TIME", help="skip requests at or after this time")
    add = parser.add_argument_group("the servers").add_argument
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
    add("--disk", metavar="MB", type=float, help="each site's disk (default: a tenth of the contents)")
    add("--bandwidth", metavar="MBPS", type=float, help="each site's bandwidth (default: twice its peak)")
    add(
        "--copy-price",
        metavar="X",
        type=float,
        help="the price of copying one MB (default: the cost of 1.5 requests to the origin)",
    )
    add(
        "--min-replicas",
        metavar="N",
        type=int,
        help="hold each content on at least N servers, counting the origin (default: 1)",
    )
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
    network_options.add_network_flags(parser)


def read(arguments: argparse.Namespace) -> "Imported":
    from popray.api.import_logs import import_logs

    return import_logs(
        arguments.files,
        columns=dict(arguments.column or ()),
        match=network_options.matches_of(arguments),
        **flags.given(arguments, _KEYWORDS),
    )


def describe(imported: "Imported") -> list[summary_rows.Row]:
    read, counted = imported.read, formatting.counted
    demand, kept = read["demand"], read["kept"]
    rows = [("Read", f"{counted(read['lines'], 'line')} in {counted(read['files'], 'file')}")]
    for format, columns in read["formats"].items():
        named = ", ".join(f"{field}={name}" for field, name in columns.items())
        rows.append(("", f"{format}: {named}" if named else format))
    rows.append(("Demand", f"{_format_totals(demand)}, from {read['first']} to {read['last']}"))
    if kept["requests"] != demand["requests"]:
        shares = [formatting.percent(kept[what] / max(demand[what], 1)) for what in ("requests", "bytes")]
        rows.append(
            ("Kept", f"{_format_totals(kept)}: {shares[0]} of the requests and {shares[1]} of the bytes")
        )
    periods = f"{imported.instance.periods:,} of {read['period_seconds']:,.10g} s"
    rows.append(("Periods", f"{periods}, from {read['start']}"))
    if "network" in read:
        rows += network_options.describe_network(read["network"])
        rows += [
            ("", f"skipped {number:,} {reason}") for reason, number in read["network"]["skipped"].items()
        ]
    return rows


def _format_totals(totals: dict[str, float]) -> str:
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


def _parse_duration(text: str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*) ?([a-z]*)", text)
    if not found or found[2] not in _SECONDS_PER_UNIT:
        raise argparse.ArgumentTypeError(f"{text!r} is not a length of time, such as 300, 15m, 1h or 1d")
    return float(found[1]) * _SECONDS_PER_UNIT[found[2]]
