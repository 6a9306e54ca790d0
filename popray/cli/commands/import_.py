"""popray import"""

import argparse

from popray.cli import flags
from popray.cli.command import Context, Reply
from popray.cli.import_kinds import KINDS
from popray.common.version import __version__
from popray.reporting import summary_rows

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
    for name, module in KINDS.items():
        kind = kinds.add_parser(
            name, help=module.SUMMARY, description=f"Makes an instance from {module.SUMMARY}."
        )
        module.add_arguments(kind)
        flags.add_output_flags(kind, format="csv")
        kind.add_argument("--json", action="store_true", help="print one JSON object on standard output")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.io.instance.generated import IMPORTED, write_imported

    IMPORTED.check(arguments.out, arguments.force)
    kind = KINDS[arguments.kind]
    imported = kind.read(arguments)
    instance = imported.instance
    context.interrupts.hold()
    command = f"popray import {arguments.kind} (version {__version__})"
    command += f"\n# {imported.heading}" if imported.heading else ""
    write_imported(instance, arguments.out, arguments.format, arguments.force, command)
    rows = kind.describe(imported) + summary_rows.import_rows(imported.summary())
    return Reply(
        {"folder": str(arguments.out), "instance": summary_rows.sizes(instance), "kind": arguments.kind}
        | imported.summary(),
        [*summary_rows.aligned(rows), f"Wrote {arguments.out}: {summary_rows.size_of(instance)}."],
    )
