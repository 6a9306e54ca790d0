"""popray solve"""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from popray import wording
from popray.cli import flags
from popray.cli.command import Context, Reply, Status
from popray.cli.streams import say
from popray.errors import PoprayError, SearchFailed
from popray.settings import Settings

if TYPE_CHECKING:
    from popray.popmusic.events import Progress

SUMMARY = "find a cheap plan for an instance"
DESCRIPTION = """\
Builds a first plan, then improves it a few neighbouring servers at a time, on
every core. With no limit, it ends when no neighbourhood gains any more. With
--time-limit, it goes on searching harder until the time is spent. Ctrl-C saves
the best plan so far, and --resume goes on after that or after a crash.

Writes the tables placement and deliveries, trace.parquet, summary.json and
checkpoint.npz."""
EXAMPLES = """\
examples:
  popray solve demo                                  into a new folder under runs/
  popray solve demo --time-limit 60 --out plan       the best that a minute finds
  popray solve demo --start plan --out plan --force  improve that plan in place
  popray solve demo --out plan --resume              go on with the run in plan/
  popray solve demo --preset paper --format csv      the published method, as CSV"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_instance(parser)
    flags.add_run_flags(parser)
    add = flags.add_method_flags(parser).add_argument
    add("--bound", action="store_true", help="also prove how far above optimal the plan is, at most")
    flags.add_output_flags(parser, format="parquet", default="a new one under runs/")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    interrupts = context.interrupts
    with interrupts.deferred():
        from popray.cli.progress import progress_display
        from popray.cli.saving import Destination
        from popray.formats.instances import read_instance
        from popray.resuming import Checkpoints
        from popray.solver import run

    given = flags.given(arguments, [*flags.RUN_SETTINGS, *flags.METHOD_SETTINGS, "bound"])
    Settings.of(given)  # so that a bad flag is refused before anything is read
    destination = Destination(arguments)
    instance = read_instance(arguments.instance)
    say(f"{arguments.instance}: {wording.size_of(instance)}")
    try:
        checkpoints = Checkpoints(destination.checkpoints(), instance, arguments.resume)
        with progress_display(context.began) as show:

            def watch(progress: "Progress") -> None:
                if progress.phase == "checking":
                    interrupts.hold()
                show(progress)

            settings, start = checkpoints.settings(given), arguments.start
            result = run(
                instance, settings, start=start, watch=watch, began=context.began, checkpoints=checkpoints
            )
            interrupts.hold()
        summary = destination.save(result)
    except SearchFailed as failure:
        folder = destination.save(failure.result)["folder"]
        raise PoprayError(f"{str(failure).rstrip()}\nThe best plan so far is saved in {folder}.") from failure
    finally:
        destination.abandon()

    for note in result.notes:
        say(f"note: {note}")
    interrupted = interrupts.pressed or result.stop == "interrupted"
    return Reply(summary, closing(summary), Status.INTERRUPTED if interrupted else Status.DONE)


def closing(summary: Mapping[str, Any]) -> list[str]:
    """From the summary alone, which is all that comes back of a submitted run."""
    cost, start_cost, stop = summary["cost"], summary["start_cost"], summary["stop"]
    solved = wording.counted(summary["subproblems"], "subproblem")
    return wording.aligned(
        [
            *wording.cost_rows(cost, summary["terms"]),
            ("Gain", f"{wording.saving(start_cost, cost)} on the first plan's {wording.amount(start_cost)}"),
            *wording.bound_rows(summary["bound"], summary["gap"]),
            *wording.service_rows(summary["service"]),
            ("Search", f"{solved} in {summary['seconds']:.1f} s"),
            ("Stopped", wording.STOPS.get(stop, stop)),
            *wording.saved_rows(summary["folder"]),
        ]
    )
