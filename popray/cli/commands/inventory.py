"""popray inventory"""

import argparse
from collections import Counter

from popray.cli import flags
from popray.cli.command import Context, Reply
from popray.common.formatting import amount, counted
from popray.errors import InputError
from popray.reporting import summary_rows

SUMMARY = "list what each server really holds"
DESCRIPTION = """\
Lists the files in each store of the sites file, the origin's included.
`popray forecast --held` plans from that list, and takes the origin's files
as its catalogue. If a store cannot be read, nothing is written."""
EXAMPLES = """\
examples:
  popray inventory --sites sites.csv --out held.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags.adder(parser)
    flags.add_stores(add)
    add("--out FILE", flags.path, "the CSV file to write", required=True)
    add("--force", bool, "replace --out even if it is not an inventory")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.io.folders.atomic import write_atomically
        from popray.io.tables.writer import write_csv
        from popray.io.text.streams import first_lines
        from popray.library.apply import inventory

    out = arguments.out
    if not out.parent.is_dir():
        raise InputError(f"{out.parent} is no folder. Create it, or give another --out.")
    if out.exists() and not b"server,content".startswith(first_lines(out)[:14]) and not arguments.force:
        raise InputError(f"{out} exists, and is no inventory. Give another --out, or add --force.")
    table = inventory(arguments.sites)
    with write_atomically(out) as temporary:
        write_csv(table, temporary)
    sums = table.group_by("server", use_threads=False).aggregate([([], "count_all"), ("size_mb", "sum")])
    servers = {
        row["server"]: {"files": row["count_all"], "mb": row["size_mb_sum"]} for row in sums.to_pylist()
    }
    states = Counter(table["state"].to_pylist())
    rows = [
        (name, f"{counted(one['files'], 'file')}, {amount(one['mb'])} MB") for name, one in servers.items()
    ]
    rows += [
        (state.title(), counted(states[state], "file")) for state in ("outdated", "orphaned") if states[state]
    ]
    return Reply(
        {"file": str(out), "servers": servers, "states": states},
        summary_rows.aligned([*rows, ("Saved in", str(out))]),
    )
