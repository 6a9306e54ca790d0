"""popray import"""

import argparse
from typing import TYPE_CHECKING

from popray import __version__
from popray.cli import flags, wording
from popray.cli.command import Context, Reply

if TYPE_CHECKING:
    from popray.cdn.instance import Instance

SUMMARY = "make an instance from files in another format"
DESCRIPTION = """\
Makes an instance from files in another format. `popray import KIND --help`
lists the flags of each kind."""
EXAMPLES = """\
examples:
  popray import orlib-cap cap41.txt --out cap41
  popray import orlib-cap capa.txt --capacity 8000 --out capa-8000"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(title="kinds", metavar="KIND", dest="kind", required=True)
    for name, (summary, add_own) in _KINDS.items():
        kind = kinds.add_parser(name, help=summary, description=f"Makes an instance from {summary}.")
        add_own(kind)
        flags.add_output_flags(kind, format="csv")
        kind.add_argument("--json", action="store_true", help="print one JSON object on standard output")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.formats.runs import IMPORTED, write_imported

    IMPORTED.check(arguments.out, arguments.force)
    instance = arguments.read(arguments)
    context.interrupts.hold()
    command = f"popray import {arguments.kind} (version {__version__})"
    write_imported(instance, arguments.out, arguments.format, arguments.force, command)
    return Reply(
        {"folder": str(arguments.out), "instance": wording.sizes(instance), "kind": arguments.kind},
        [f"Wrote {arguments.out}: {wording.size_of(instance)}."],
    )


def _add_orlib_cap(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=flags.path, help="such as cap41.txt")
    parser.add_argument(
        "--capacity", metavar="N", type=float, help="of every warehouse (default: those in the file)"
    )
    parser.set_defaults(read=_read_orlib_cap)


def _read_orlib_cap(arguments: argparse.Namespace) -> "Instance":
    from popray.formats.importers.orlib import read_orlib_cap

    return read_orlib_cap(arguments.file, arguments.capacity)


# Each kind adds its own flags, and sets `read` to a function from the arguments to an instance.
_KINDS = {"orlib-cap": ("an OR-Library capacitated warehouse file", _add_orlib_cap)}
