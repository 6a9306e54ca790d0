"""popray import topology"""

import argparse
from typing import TYPE_CHECKING

from popray import wording
from popray.cli.kinds import networks

if TYPE_CHECKING:
    from popray.formats.importers.imported import Imported

SUMMARY = "a network in GraphML or GML"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    networks.add_kind_flags(parser, "such as one of the Internet Topology Zoo")


def read(arguments: argparse.Namespace) -> "Imported":
    from popray.networks import import_topology

    return import_topology(arguments.file, **networks.options_of(arguments))


def describe(imported: "Imported") -> list[wording.Row]:
    return networks.describe_network(imported.read, "Read")
