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
    add = flags.adder(parser)
    add("DIR", flags.place, "the folder of a run, plan, experiment or replay", dest="source")
    add("--out FILE", flags.place, "the page to write (default: report.html in DIR)")
    add("--instance INSTANCE", flags.place, "the run's instance (default: the one that the run names)")
    add("--content NAME", str, "the content to show first (default: the most requested)")
    add("--best-known COST", float, "for `optimise`, `cvrp` and `pmedian`: show the gap to it")
    add("--figures DIR", flags.place, "also save each figure there")
    add("--format", str, "the figures' format (default: svg)", choices=("svg", "pdf", "png"), default="svg")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.library.report import report

    page, *figures = report(**flags.given(arguments))
    rows = [("Report", f"{page} ({page.stat().st_size / 1e6:.1f} MB)")]
    rows += [("Figures", f"{len(figures)} in {arguments.figures}")] * bool(figures)
    return Reply({"report": str(page), "figures": list(map(str, figures))}, summary_rows.aligned(rows))
