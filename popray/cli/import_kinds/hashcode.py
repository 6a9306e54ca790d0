"""popray import hashcode"""

import argparse
from typing import TYPE_CHECKING

from popray.cli import flags
from popray.common import formatting
from popray.reporting import summary_rows

if TYPE_CHECKING:
    from popray.importers.imported import Imported

SUMMARY = 'a file of Hash Code 2017\'s "Streaming videos"'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=flags.path, help="an input file, such as kittens.in")


def read(arguments: argparse.Namespace) -> "Imported":
    from popray.importers.hashcode import read_hashcode

    return read_hashcode(arguments.file)


def describe(imported: "Imported") -> list[summary_rows.Row]:
    kinds = "video", "endpoint", "cache", "request"
    return [("Read", ", ".join(formatting.counted(imported.read[f"{kind}s"], kind) for kind in kinds))]
