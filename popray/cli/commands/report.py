"""popray report"""

import argparse

from popray.cli import flags
from popray.cli.command import Context, Reply
from popray.reporting import summary_rows

SUMMARY = "show a run, an experiment or a replay as one HTML page"
DESCRIPTION = """\
Writes one HTML file that works offline and can be emailed. For a run: the
cost against LRU, the delays, a map, where disk and bandwidth are short, and what
the search did. For an experiment: its tables, and cost against time. For a
replay: each policy's cost, delays and traffic.

Needs matplotlib, which popray's extra `plot` installs."""
EXAMPLES = """\
examples:
  popray report plan                                  into plan/report.html
  popray report plan --instance moved/demo            if the instance has moved
  popray report study --figures paper --format pdf    each figure as a file too"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", type=flags.place, help="the folder of a run, plan, experiment or replay")
    add("--out", metavar="FILE", type=flags.place, help="default: report.html in DIR")
    add("--instance", metavar="INSTANCE", type=flags.place, help="default: the one that the run names")
    add("--content", metavar="NAME", help="the content to show first (default: the most requested)")
    add("--best-known", metavar="COST", type=float, help="for `optimise` and `cvrp`: show the gap to it")
    add("--figures", metavar="DIR", type=flags.place, help="also save each figure there")
    add(
        "--format",
        choices=("svg", "pdf", "png"),
        default="svg",
        help="the saved figures' format (default: svg)",
    )


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.library.report import report

    options = flags.given(arguments, ("out", "instance", "content", "best_known", "figures", "format"))
    page, *figures = report(arguments.folder, **options)
    rows = [("Report", f"{page} ({page.stat().st_size / 1e6:.1f} MB)")]
    rows += [("Figures", f"{len(figures)} in {arguments.figures}")] * bool(figures)
    return Reply({"report": str(page), "figures": list(map(str, figures))}, summary_rows.aligned(rows))
