"""The flags and summary rows of the commands that read logs: `import logs`, `forecast` and `replay`."""

import argparse
from collections.abc import Mapping
from typing import Any

from popray.cli import flags, network_options
from popray.common.formatting import counted
from popray.reporting.summary_rows import Row


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    add = flags.adder(parser)
    add("FILE", flags.path, "a log, which may be compressed, or a folder", dest="files", nargs="+")
    add = flags.adder(parser, "reading")
    add("--site NAME", str, "the site, if a log names none (default: from the file's name)")
    add("--log-format FORMAT", str, "the nginx log_format or Apache LogFormat, in single quotes")
    add(
        "--column FIELD=NAME",
        _parse_column_flag,
        "the column or key that gives time, content, site, bytes and so on; repeatable",
        action="append",
    )
    add("--timezone ZONE", str, "the zone of times that state none, such as Europe/Lisbon (default: UTC)")
    add("--date-format FORMAT", str, "as in %%d/%%m/%%Y, or `days` for a spreadsheet's (default: detected)")
    add("--keep-query", bool, "URLs that differ after the ? are different contents")
    add("--ignore-host", bool, "a path is the same content under any host name")
    add("--sizes FILE", flags.path, "a table of content and size_mb, which overrides the logs")
    add("--keep-repeats", bool, "count lines that seem to be copies of others")
    add("--skip-unreadable", bool, "go on without the requests that cannot be read")


def add_server_flags(parser: argparse.ArgumentParser) -> flags.Add:
    add = flags.adder(parser, "the servers")
    add("--sites FILE", flags.path, "a table of the sites' locations, capacities or prices")
    add("--like DIR", flags.place, "reuse this import's servers, periods, prices and rules")
    add("--origin PLACE", str, "a site, an airport code or LAT,LON (default: the busiest site)")
    add("--default-rtt MS", float, "the round trip from the origin to each site of unknown location")
    add("--disk MB", float, "each site's disk (default: a tenth of the contents)")
    return add


def add_instance_flags(parser: argparse.ArgumentParser, *, bandwidth: str, copy_price: str) -> None:
    """The servers, prices and round trips of the instance to make. The keywords describe two defaults."""
    add = add_server_flags(parser)
    add("--bandwidth MBPS", float, f"each site's bandwidth (default: {bandwidth})")
    add("--copy-price X", float, f"the price of copying one MB (default: {copy_price})")
    add("--min-replicas N", int, "hold each content on at least N servers, counting the origin (default: 1)")
    add = flags.adder(parser, "prices in money, for servers that --sites gives none")
    add("--ms-price X", float, "what one ms of one request's delay is worth, as in 1e-6")
    add("--storage-per-gb-month X", float, "the price of keeping a GB (default: 0)")
    add("--egress-per-gb X", float, "the price of sending a GB to clients (default: 0)")
    add("--copy-per-gb X", float, "the price of copying a GB (default with --ms-price: the origin's egress)")
    network_options.add_network_flags(parser)


def keywords_of(arguments: argparse.Namespace, *left_out: str) -> dict[str, Any]:
    """As `flags.given`, with --column and --match as the library takes them."""
    given = flags.given(arguments, "files", "column", *left_out)
    return given | {"columns": dict(arguments.column or ()), "match": network_options.matches_of(arguments)}


def describe_reading(read: Mapping[str, Any], *more: Row) -> list[Row]:
    """What was read from the logs, then `more`, then what was read from any network file."""
    rows = [("Read", f"{counted(read['lines'], 'line')} in {counted(read['files'], 'file')}")]
    for format, columns in read["formats"].items():
        named = ", ".join(f"{field}={name}" for field, name in columns.items())
        rows.append(("", f"{format}: {named}" if named else format))
    requests, contents, size = (
        counted(read["demand"][f"{noun}s"], noun) for noun in ("request", "content", "byte")
    )
    rows += [("Demand", f"{requests} for {contents}, {size}, from {read['first']} to {read['last']}"), *more]
    if network := read.get("network"):
        rows += network_options.describe_network(network)
        rows += [("", f"skipped {number:,} {reason}") for reason, number in network["skipped"].items()]
    return rows


def _parse_column_flag(text: str) -> tuple[str, str]:
    field, equals, name = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not FIELD=NAME, such as content=video")
    return field, name
