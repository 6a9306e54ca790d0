"""popray import"""

import argparse
from typing import TYPE_CHECKING

from popray.cli import flags, log_flags, network_options
from popray.cli.command import Context, Reply
from popray.common.formatting import counted
from popray.common.version import __version__
from popray.reporting import summary_rows
from popray.reporting.summary_rows import Row

if TYPE_CHECKING:
    from popray.importers.imported import Imported

SUMMARY = "make an instance from files in another format"
DESCRIPTION = """\
Makes an instance from files in another format, and reports what it read, skipped
and assumed. `popray import KIND --help` lists the flags of each kind."""
EXAMPLES = """\
examples:
  popray import logs cloudfront/ --out monday
  popray import logs next-day/ --like monday --out tuesday
  popray import latency pings.csv --out pinged
  popray import topology Geant2012.graphml --demand monday --out on-geant
  popray import orlib-cap cap41.txt --out cap41
  popray import orlib-cap capa.txt --capacity 8000 --out capa-8000
  popray import hashcode kittens.in --out kittens"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(title="kinds", metavar="KIND", dest="kind", required=True)

    def add_kind(name: str, source: str) -> argparse.ArgumentParser:
        return kinds.add_parser(name, help=source, description=f"Makes an instance from {source}.")

    _add_log_flags(add_kind("logs", "access logs of a CDN, a proxy or a web server, or a table of requests"))

    latency = add_kind("latency", "a matrix or a long table of round trips")
    network_options.add_kind_flags(latency, "CSV or plain text, or a long table in Parquet")

    topology = add_kind("topology", "a network in GraphML or GML")
    network_options.add_kind_flags(topology, "a GraphML or GML file, such as from the Topology Zoo")

    add = flags.adder(add_kind("orlib-cap", "an OR-Library capacitated warehouse file"))
    add("FILE", flags.path, "an OR-Library file, such as cap41.txt")
    add("--capacity N", float, "every warehouse's capacity (default: from the file)")

    add = flags.adder(add_kind("hashcode", 'a file of Hash Code 2017\'s "Streaming videos"'))
    add("FILE", flags.path, "an input file, such as kittens.in")

    for kind in kinds.choices.values():
        flags.add_output_flags(kind, "csv", "parquet")


def _add_log_flags(parser: argparse.ArgumentParser) -> None:
    log_flags.add_reading_flags(parser)
    add = flags.adder(parser, "the demand")
    add("--top N", int, "plan the N costliest contents alone, and the rest in groups (default: 2000)")
    add("--period S", flags.duration, "a period's length, as in 900, 15m or 1h (default: at most 36 periods)")
    add("--start TIME", str, "when period 0 begins, such as 2026-03-02T06:00 (default: the log's)")
    add("--end TIME", str, "skip requests at or after this time")
    log_flags.add_instance_flags(
        parser, bandwidth="twice its peak", copy_price="the cost of 1.5 requests to the origin"
    )


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.io.instance.generated import IMPORTED

    IMPORTED.check(arguments.out, arguments.force)
    imported, rows = _READERS[arguments.kind](arguments)
    context.interrupts.hold()
    rows += summary_rows.import_rows(imported.summary())
    reply = save_imported(imported, f"import {arguments.kind}", rows, arguments)
    return Reply(reply.data | {"kind": arguments.kind}, reply.lines)


def save_imported(
    imported: "Imported", command: str, rows: list[Row], arguments: argparse.Namespace
) -> Reply:
    from popray.io.instance.generated import write_imported

    instance, out = imported.instance, arguments.out
    heading = f"popray {command} (version {__version__})"
    heading += f"\n# {imported.heading}" if imported.heading else ""
    write_imported(instance, out, arguments.format, arguments.force, heading)
    return Reply(
        {"folder": str(out), "instance": summary_rows.sizes(instance)} | imported.summary(),
        [*summary_rows.aligned(rows), f"Wrote {out}: {summary_rows.size_of(instance)}."],
    )


def _read_logs(arguments: argparse.Namespace) -> tuple["Imported", list[Row]]:
    from popray.library.import_logs import import_logs

    imported = import_logs(arguments.files, **log_flags.keywords_of(arguments, *flags.OUTPUT))
    read = imported.read
    periods = f"{imported.instance.periods:,} of {read['period_seconds']:,.10g} s, from {read['start']}"
    return imported, log_flags.describe_reading(read, ("Periods", periods))


def _read_network(arguments: argparse.Namespace) -> tuple["Imported", list[Row]]:
    from popray.library.import_networks import import_latency, import_topology

    read = import_latency if arguments.kind == "latency" else import_topology
    imported = read(
        **flags.given(arguments, "match", *flags.OUTPUT), match=network_options.matches_of(arguments)
    )
    return imported, network_options.describe_network(imported.read, "Read")


def _read_orlib_cap(arguments: argparse.Namespace) -> tuple["Imported", list[Row]]:
    from popray.importers.imported import Imported
    from popray.importers.orlib import read_orlib_cap

    instance = read_orlib_cap(arguments.file, arguments.capacity)
    customers = len(instance.requests)
    imported = Imported(
        instance, {"warehouses": len(instance.servers) - customers - 1, "customers": customers}
    )
    return imported, _counts(imported, "warehouse", "customer")


def _read_hashcode(arguments: argparse.Namespace) -> tuple["Imported", list[Row]]:
    from popray.importers.hashcode import read_hashcode

    imported = read_hashcode(arguments.file)
    return imported, _counts(imported, "video", "endpoint", "cache", "request")


def _counts(imported: "Imported", *nouns: str) -> list[Row]:
    return [("Read", ", ".join(counted(imported.read[f"{noun}s"], noun) for noun in nouns))]


_READERS = {
    "logs": _read_logs,
    "latency": _read_network,
    "topology": _read_network,
    "orlib-cap": _read_orlib_cap,
    "hashcode": _read_hashcode,
}
