"""popray import topology"""

import argparse
from typing import TYPE_CHECKING

from popray.cli import network_options
from popray.reporting import summary_rows

if TYPE_CHECKING:
    from popray.importers.imported import Imported

SUMMARY = "a network in GraphML or GML"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    network_options.add_kind_flags(parser, "a GraphML or GML file, such as from the Topology Zoo")


def read(arguments: argparse.Namespace) -> "Imported":
    from popray.library.import_networks import import_topology

    return import_topology(arguments.file, **network_options.options_of(arguments))


def describe(imported: "Imported") -> list[summary_rows.Row]:
    return network_options.describe_network(imported.read, "Read")
