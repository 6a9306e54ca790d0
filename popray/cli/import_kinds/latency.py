"""popray import latency"""

import argparse
from typing import TYPE_CHECKING

from popray.cli import network_options
from popray.reporting import summary_rows

if TYPE_CHECKING:
    from popray.importers.imported import Imported

SUMMARY = "a matrix or a long table of round trips"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    network_options.add_kind_flags(parser, "CSV or plain text, or a long table in Parquet")


def read(arguments: argparse.Namespace) -> "Imported":
    from popray.library.import_networks import import_latency

    return import_latency(arguments.file, **network_options.options_of(arguments))


def describe(imported: "Imported") -> list[summary_rows.Row]:
    return network_options.describe_network(imported.read, "Read")
