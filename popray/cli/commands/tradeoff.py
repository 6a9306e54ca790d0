"""popray tradeoff"""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

from popray.cli import flags
from popray.cli.command import Context, Reply
from popray.cli.commands import experiment
from popray.common.formatting import aligned_table, amount, percent
from popray.reporting import summary_rows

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
    add = flags.adder(parser)
    add("--values X,X", str, "up to 100 values of a millisecond (default: eleven, from the prices)")
    add("--seeds LIST", str, "each point is the best of these, such as 1-5 (default: 0)")
    experiment.add_experiment_flags(parser)


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.cli.destination import run_folder, run_name
        from popray.cli.progress import progress_display
        from popray.library.tradeoff import tradeoff

    experiment.require_out_to_resume(arguments)
    display = progress_display(context, experiment.describe, saving_phase="summarising")
    with run_folder(arguments.out, f"{run_name(arguments.instance)}-tradeoff") as out, display as show:
        summary = tradeoff(**flags.given(arguments, "out", "resume"), out=out, callback=show).summary()
    return Reply(summary, summary_lines(summary), experiment.status_of(summary))


def summary_lines(summary: Mapping[str, Any]) -> list[str]:
    rows = experiment.run_rows(summary)
    if summary["points"]:
        rows.append(
            ("Picture", summary["picture"] or "none: `pip install matplotlib`, and repeat the command")
        )
    return _table_lines(summary["points"]) + summary_rows.aligned([*rows, ("Saved in", summary["folder"])])


def _table_lines(points: Sequence[Mapping[str, Any]]) -> list[str]:
    from popray.experiments.tradeoff import value_text

    if not points:
        return []
    rows = [["a ms is worth", "bill", "mean ms", "p95 ms", "late", "unserved"]]
    rows += [
        [
            value_text(point["value"]),
            amount(point["bill"]),
            f"{point['mean_delay_ms']:,.1f}",
            f"{point['p95_delay_ms']:,.1f}",
            percent(point["late_share"]),
            "* " * (not point["comparable"]) + percent(point["unserved_share"]),
        ]
        for point in points
    ]
    plans = ["plan", *(point["plan"] for point in points)]
    lines = [f"{line}  {plan}" for line, plan in zip(aligned_table(rows, 0), plans, strict=True)]
    if not all(point["comparable"] for point in points):
        lines.append("* This plan leaves demand unserved, so its bill is not comparable.")
    return [*lines, ""]
