"""popray export"""

import argparse

from popray.cli import flags
from popray.cli.command import Context, Reply
from popray.common import formatting
from popray.reporting import summary_rows

SUMMARY = "write a plan as copies, deletions and routing weights"
DESCRIPTION = """\
Writes a valid plan as two tables to act on.

  schedule   period, action, content, from, to
             start: `to` has the content as the period begins
             copy: during the period, from the nearest holder
             delete: `from` drops the content as the period ends
  routing    period, site, content, server, share
             the shares of one period, site and content add up to 1

For an instance from `popray forecast`, a third says what to do now.

  changes    action, server, content, from
             push: copy it now; keep: store it when the server next fetches it
             hold: leave it there; drop: it may go

Exits with 1, and writes nothing, if the plan breaks a rule."""
EXAMPLES = """\
examples:
  popray export demo plan --out actions
  popray export plan --format json --out actions     for the instance that it names"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags.adder(parser)
    add("INSTANCE", flags.place, "a folder or URI (default: the one that the plan names)", nargs="?")
    add("PLAN", flags.place, "a folder with placement and deliveries")
    flags.add_output_flags(parser, "csv", "json", "parquet")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.library.export import EXPORT, export

    EXPORT.check(arguments.out, arguments.force)
    exported = export(arguments.instance, arguments.plan)
    context.interrupts.hold()
    summary = exported.write(arguments.out, arguments.format, arguments.force)
    actions = summary["actions"]
    steps = (
        formatting.counted(actions["start"], "starting replica"),
        formatting.counted(actions["copy"], "copy", "copies"),
        formatting.counted(actions["delete"], "deletion"),
    )
    weights = formatting.counted(summary["weights"], "weight")
    if exported.unserved_share > 0:
        weights += f"; {formatting.percent(exported.unserved_share)} of demand is never served, and has none"
    rows = [
        ("Instance", summary["instance"]),
        ("Schedule", ", ".join(steps)),
        ("Routing", weights),
    ]
    if "changes" in summary:
        rows.append(("Do now", ", ".join(f"{name} {n:,}" for name, n in summary["changes"].items())))
    rows.append(("Saved in", f"{summary['folder']}: {', '.join(summary['files'])}"))
    return Reply(summary, summary_rows.aligned(rows))
