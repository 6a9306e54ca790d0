"""popray experiment"""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from popray.cli import flags
from popray.cli.command import Context, Reply, Status
from popray.cli.streams import print_stderr
from popray.common.formatting import amount, counted, duration
from popray.errors import InputError
from popray.reporting import summary_rows

if TYPE_CHECKING:
    from popray.experiments.design import Design
    from popray.experiments.progress import ExperimentProgress

SUMMARY = "run many seeds, instances and settings at once, and tabulate them"
DESCRIPTION = """\
Runs every instance with every seed, in parallel on one core each. A TOML file
can name several settings as well; flags then override it. Each run is saved as
it ends, and the same command again makes only the runs that are missing.

Writes runs.csv, traces.parquet, tables.md, tables.tex, a folder for each run
under runs/, and each instance's cheapest plan under best/."""
EXAMPLES = """\
examples:
  popray experiment demo --seeds 1-100 --out many              the best of 100 seeds
  popray experiment mon tue --time-limit 60 --out week         5 seeds, a minute each
  popray experiment instances/paper-study.toml --out study     the paper's study
  popray experiment a.txt b.txt --problem tours:Tour --out t   a problem of your own"""

_MAX_ROWS = 60  # shown of each table in the terminal
_MAX_FAILURES = 5
_NOT_OF_A_RUN = ("instances", "param", "sent", "resume", "workers", "address")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags.adder(parser)
    add(
        "INSTANCE",
        flags.place,
        "folders, URIs, --problem's files or a TOML file",
        dest="instances",
        nargs="+",
    )
    add("--seeds LIST", str, "numbers and ranges, such as 1-10,42 (default: 3,5,7,11,13)")
    add("--marks S,S", str, "the seconds at which to report each run's cost (default: six, up to the end)")
    add("--problem PROBLEM", str, "a class of your own that reads each file, as in `optimise`")
    flags.add_parameters(add)
    add("--best-known COST", float, "one for each file, to report the gaps", nargs="+")
    add("--sent", bool, argparse.SUPPRESS)  # INSTANCE is a design from `popray submit`
    add_experiment_flags(parser)


def add_experiment_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_run_flags(parser, several=True)
    flags.add_method_flags(parser, several=True)
    force = "repeat the runs whose instance, settings, start or code have changed"
    flags.add_output_flags(parser, "parquet", "csv", required=False, force=force)


def design_of(arguments: argparse.Namespace) -> "Design":
    from popray.experiments.design_parser import make_design
    from popray.experiments.submitted_design import read_submitted_design

    if arguments.sent:
        return read_submitted_design(arguments.instances[0])
    require_out_to_resume(arguments)
    own = ("seeds", "marks", "problem", "best_known")
    common = flags.given(arguments, *own, *flags.OUTPUT, *_NOT_OF_A_RUN)
    common["parameters"] = flags.parameters(arguments) or None
    return make_design(arguments.instances, common=common, **{name: getattr(arguments, name) for name in own})


def require_out_to_resume(arguments: argparse.Namespace) -> None:
    if arguments.resume and arguments.out is None:
        raise InputError("--resume needs the folder of the experiment to continue: give it as --out.")


def name_of(arguments: argparse.Namespace) -> str:
    from popray.cli.destination import run_name

    return run_name(arguments.instances[0]).removesuffix(".toml")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.cli.destination import run_folder
        from popray.cli.progress import progress_display
        from popray.experiments.runner import ExecutionOptions, run_experiment

    options = ExecutionOptions(arguments.workers, arguments.address, arguments.format, arguments.force)
    design, name = design_of(arguments), name_of(arguments)
    display = progress_display(context, describe, saving_phase="summarising")
    with run_folder(arguments.out, name) as out, display as show:
        sizes = counted(len(design.instances), "instance"), counted(len(design.settings), "setting")
        print_stderr(f"{out}: {', '.join(sizes)}")
        summary = run_experiment(design, out, options, show).summary()
    return Reply(summary, summary_lines(summary), status_of(summary))


def describe(progress: "ExperimentProgress") -> str:
    counts = [f"{progress.done:,} done", f"{progress.running:,} running", f"{progress.left:,} left"]
    counts += [f"{progress.failed:,} failed"] * bool(progress.failed)
    parts = [progress.phase] * (progress.phase != "running") + [", ".join(counts)]
    if progress.seconds_left is not None:
        parts.append(f"about {duration(progress.seconds_left)} to go")
    return "  ".join(parts)


def status_of(summary: Mapping[str, Any]) -> Status:
    return Status.INTERRUPTED if summary["missing"] else Status.FAILED if summary["failed"] else Status.DONE


def summary_lines(summary: Mapping[str, Any]) -> list[str]:
    """Uses only the summary, which is all that a submitted experiment returns."""
    from popray.experiments.table_formats import format_tables
    from popray.experiments.tables import SummaryTable

    lines = []
    for name, table in summary["tables"].items():
        lines += format_tables([SummaryTable(name, table[:_MAX_ROWS])], "text").splitlines()
        lines += [f"… and {len(table) - _MAX_ROWS:,} more rows, in tables.md"] * (len(table) > _MAX_ROWS)
        lines += [""] * bool(table)
    rows = run_rows(summary)
    for best in list(summary["best"].values())[:_MAX_ROWS]:
        cost = amount(best["cost"])
        rows.append(("Best", f"{best['folder']}: {cost}, by {best['setting']} with seed {best['seed']}"))
    return lines + summary_rows.aligned([*rows, *summary_rows.saved_rows(summary["folder"])])


def run_rows(summary: Mapping[str, Any]) -> list[summary_rows.Row]:
    """How many runs are done, which failed, and how to continue."""
    earlier = f", {summary['reused']:,} of them earlier" if summary["reused"] else ""
    rows = [("Runs", f"{summary['done']:,} of {summary['runs']:,} done{earlier}")]
    for failure in summary["failures"][:_MAX_FAILURES]:
        rows.append(("Failed", "{instance}, {setting}, seed {seed}: {error}".format_map(failure)))
    if summary["failed"] > _MAX_FAILURES:
        rows.append(("Failed", f"{summary['failed'] - _MAX_FAILURES:,} more, in runs.csv"))
    if summary.get("running"):
        rows.append(("To continue", f"job {summary['job']} is still running: fetch it again for the others"))
    elif summary["failed"] or summary["missing"]:
        rows.append(
            ("To continue", f"the same command, with --out {summary['folder']}, makes the other runs")
        )
    return rows
