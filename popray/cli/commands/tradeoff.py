"""popray tradeoff"""

import argparse
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from popray.cli import flags
from popray.cli.command import Context, Reply
from popray.cli.commands.experiment import describe, run_rows, run_settings, status_of
from popray.common.formatting import amount, percent, printable
from popray.reporting import summary_rows

if TYPE_CHECKING:
    from popray.experiments.progress import ExperimentProgress

SUMMARY = "plot the bill against delay, for a range of values of a millisecond"
DESCRIPTION = """\
Solves an instance once for each value of a millisecond (delay under [costs]),
in parallel, and shows each plan's bill and delay. miss and late_per_ms keep
their ratio to delay. The same command again makes only the missing runs.

Writes tradeoff.png, tradeoff.csv, and each value's plan under best/."""
EXAMPLES = """\
examples:
  popray tradeoff instances/cloud-12 --out curve             values that suit its prices
  popray tradeoff demo --values 0.1,1,10 --time-limit 60     your own, a minute each"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_instance(parser)
    add = parser.add_argument
    add("--values", metavar="X,X", help="what a millisecond is worth (default: eleven, from the prices)")
    add("--seeds", metavar="LIST", help="each point is the best of these, such as 1-5 (default: 0)")
    flags.add_run_flags(parser, several=True)
    flags.add_method_flags(parser, several=True)
    flags.add_output_flags(
        parser,
        format="parquet",
        default="a new one under runs/",
        force="repeat the runs whose instance or settings have changed",
    )


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.cli.destination import run_folder, run_name
        from popray.cli.progress import progress_display
        from popray.library.tradeoff import tradeoff

    given = run_settings(arguments) | flags.given(
        arguments, ("values", "seeds", "workers", "address", "format", "force")
    )
    name = f"{run_name(arguments.instance)}-tradeoff"
    with run_folder(arguments.out, name) as out, progress_display(context.began, describe) as show:

        def on_progress(progress: "ExperimentProgress") -> None:
            if progress.phase == "summarising":
                context.interrupts.hold()
            show(progress)

        summary = tradeoff(arguments.instance, out, callback=on_progress, **given).summary()
    return Reply(summary, summary_lines(summary), status_of(summary))


def summary_lines(summary: Mapping[str, Any]) -> list[str]:
    rows = run_rows(summary)
    if summary["points"]:
        rows.append(
            ("Picture", summary["picture"] or "none: `pip install matplotlib`, and repeat the command")
        )
    return _table_lines(summary["points"]) + summary_rows.aligned([*rows, ("Saved in", summary["folder"])])


def _table_lines(points: Sequence[Mapping[str, Any]]) -> list[str]:
    from popray.experiments.tradeoff import value_text

    if not points:
        return []
    rows = [["a ms is worth", "bill", "mean ms", "p95 ms", "late", "unserved", "plan"]]
    rows += [
        [
            value_text(point["value"]),
            amount(point["bill"]),
            f"{point['mean_delay_ms']:,.1f}",
            f"{point['p95_delay_ms']:,.1f}",
            percent(point["late_share"]),
            "* " * (not point["comparable"]) + percent(point["unserved_share"]),
            printable(point["plan"]),
        ]
        for point in points
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([*map(str.rjust, row[:-1], widths), row[-1]]) for row in rows]
    if not all(point["comparable"] for point in points):
        lines.append("* This plan leaves demand unserved, so its bill is not comparable.")
    return [*lines, ""]
