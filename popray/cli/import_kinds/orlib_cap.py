"""popray import orlib-cap"""

import argparse
from typing import TYPE_CHECKING

from popray.cli import flags
from popray.common import formatting
from popray.reporting import summary_rows

if TYPE_CHECKING:
    from popray.importers.imported import Imported

SUMMARY = "an OR-Library capacitated warehouse file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=flags.path, help="an OR-Library file, such as cap41.txt")
    parser.add_argument(
        "--capacity", metavar="N", type=float, help="every warehouse's capacity (default: from the file)"
    )


def read(arguments: argparse.Namespace) -> "Imported":
    from popray.importers.imported import Imported
    from popray.importers.orlib import read_orlib_cap

    instance = read_orlib_cap(arguments.file, arguments.capacity)
    customers = len(instance.requests)
    return Imported(instance, {"warehouses": len(instance.servers) - customers - 1, "customers": customers})


def describe(imported: "Imported") -> list[summary_rows.Row]:
    warehouses, customers = imported.read["warehouses"], imported.read["customers"]
    return [
        (
            "Read",
            f"{formatting.counted(warehouses, 'warehouse')}, {formatting.counted(customers, 'customer')}",
        )
    ]
