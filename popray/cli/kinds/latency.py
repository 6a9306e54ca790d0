"""popray import latency"""

import argparse
from typing import TYPE_CHECKING

from popray import wording
from popray.cli.kinds import networks

if TYPE_CHECKING:
    from popray.formats.importers.imported import Imported

SUMMARY = "a matrix or a long table of round trips"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    networks.add_kind_flags(parser, "CSV or plain text, or a long table in Parquet")


def read(arguments: argparse.Namespace) -> "Imported":
    from popray.networks import import_latency

    return import_latency(arguments.file, **networks.options_of(arguments))


def describe(imported: "Imported") -> list[wording.Row]:
    return networks.describe_network(imported.read, "Read")
