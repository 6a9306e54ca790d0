"""popray experiment"""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from popray.cli import flags
from popray.cli.command import Context, Reply, Status
from popray.cli.streams import say
from popray.common import formatting
from popray.errors import InputError
from popray.reporting import summary_rows

if TYPE_CHECKING:
    from popray.experiments.design import Design
    from popray.experiments.progress import ExperimentProgress

SUMMARY = "run many seeds, instances and settings at once, and tabulate them"
DESCRIPTION = """\
Runs every instance with every seed, side by side on one core each. A TOML file
can name several settings as well; flags then overrule it. Each run is saved as
it ends, and the same command again makes only the runs that are missing.

Writes runs.csv, traces.parquet, tables.md, tables.tex, a folder for each run
under runs/, and each instance's cheapest plan under best/."""
EXAMPLES = """\
examples:
  popray experiment demo --seeds 1-100 --out many              the best of 100 seeds
  popray experiment mon tue --time-limit 60 --out week         5 seeds, a minute each
  popray experiment instances/paper-study.toml --out study     the paper's study"""

_MOST_ROWS = 60  # of a table in the terminal
_MOST_FAILURES = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "instances", metavar="INSTANCE", nargs="+", type=flags.place, help="folders or URIs, or one TOML file"
    )
    add("--seeds", metavar="LIST", help="numbers and ranges, such as 1-10,42 (default: 3,5,7,11,13)")
    add("--marks", metavar="S,S", help="the seconds at which to read each run's cost")
    add("--sent", action="store_true", help=argparse.SUPPRESS)  # INSTANCE is a design from `popray submit`
    flags.add_run_flags(parser, several=True)
    flags.add_method_flags(parser, several=True)
    flags.add_output_flags(
        parser,
        format="parquet",
        default="a new one under runs/",
        force="make again the runs whose instance or settings have changed",
    )


def design_of(arguments: argparse.Namespace) -> "Design":
    from popray.experiments.reading import make_design
    from popray.experiments.sending import read_sent_design

    if arguments.sent:
        return read_sent_design(arguments.instances[0])
    if arguments.resume and arguments.out is None:
        raise InputError("--resume needs the folder of the experiment to go on with: give it as --out.")
    names = {*flags.RUN_SETTINGS, *flags.METHOD_SETTINGS, "start"} - {"workers", "address"}
    common = flags.given(arguments, sorted(names))
    return make_design(arguments.instances, seeds=arguments.seeds, marks=arguments.marks, common=common)


def name_of(arguments: argparse.Namespace) -> str:
    from popray.cli.destination import run_name

    return run_name(arguments.instances[0]).removesuffix(".toml")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.cli.destination import run_folder
        from popray.cli.progress import progress_display
        from popray.experiments.runner import Means, conduct

    means = Means(arguments.workers, arguments.address, arguments.format, arguments.force)
    design, name = design_of(arguments), name_of(arguments)
    with run_folder(arguments.out, name) as out, progress_display(context.began, describe) as show:

        def watch(progress: "ExperimentProgress") -> None:
            if progress.phase == "summarising":
                context.interrupts.hold()
            show(progress)

        sizes = {"instance": design.instances, "setting": design.settings}
        say(f"{out}: {', '.join(formatting.counted(len(named), noun) for noun, named in sizes.items())}")
        summary = conduct(design, out, means, watch).summary()
    return Reply(summary, closing(summary), status_of(summary))


def describe(progress: "ExperimentProgress") -> str:
    counts = [f"{progress.done:,} done", f"{progress.running:,} running", f"{progress.left:,} left"]
    counts += [f"{progress.failed:,} failed"] * bool(progress.failed)
    parts = [progress.phase] * (progress.phase != "running") + [", ".join(counts)]
    if progress.seconds_left is not None:
        parts.append(f"about {formatting.duration(progress.seconds_left)} to go")
    return "  ".join(parts)


def status_of(summary: Mapping[str, Any]) -> Status:
    return Status.INTERRUPTED if summary["missing"] else Status.FAILED if summary["failed"] else Status.DONE


def closing(summary: Mapping[str, Any]) -> list[str]:
    """From the summary alone, which is all that comes back of a submitted experiment."""
    from popray.experiments.tables import Table
    from popray.experiments.typesetting import typeset

    lines = []
    for name, table in summary["tables"].items():
        lines += typeset([Table(name, table[:_MOST_ROWS])], "text").splitlines()
        lines += [f"… and {len(table) - _MOST_ROWS:,} more rows, in tables.md"] * (len(table) > _MOST_ROWS)
        lines += [""] * bool(table)
    earlier = f", {summary['reused']:,} of them earlier" if summary["reused"] else ""
    rows = [("Runs", f"{summary['done']:,} of {summary['runs']:,} done{earlier}")]
    for failure in summary["failures"][:_MOST_FAILURES]:
        rows.append(("Failed", "{instance}, {setting}, seed {seed}: {error}".format_map(failure)))
    if summary["failed"] > _MOST_FAILURES:
        rows.append(("Failed", f"{summary['failed'] - _MOST_FAILURES:,} more, in runs.csv"))
    if summary.get("running"):
        rows.append(("To go on", f"job {summary['job']} is still running: fetch it again for the others"))
    elif summary["failed"] or summary["missing"]:
        rows.append(("To go on", f"the same command, with --out {summary['folder']}, makes only the others"))
    for best in list(summary["best"].values())[:_MOST_ROWS]:
        cost = formatting.amount(best["cost"])
        rows.append(("Best", f"{best['folder']}: {cost}, by {best['setting']} with seed {best['seed']}"))
    return lines + summary_rows.aligned([*rows, *summary_rows.saved_rows(summary["folder"])])
