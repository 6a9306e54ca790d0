"""popray bound"""

import argparse

from popray.cli import flags
from popray.cli.command import Context, Reply, Status
from popray.cli.streams import say
from popray.common import formatting
from popray.reporting import summary_rows
from popray.run.settings import Settings

SUMMARY = "prove a cost that no plan is below"
DESCRIPTION = """\
Finds a lower bound on the cost of every valid plan, and raises it until it
converges. The time limit, or Ctrl-C, ends that early with a bound that is
lower and just as valid."""
EXAMPLES = """\
examples:
  popray bound demo                    until it converges
  popray bound demo --time-limit 10    the best that ten seconds prove"""

_STOPS = {
    "converged": "the bound no longer rises",
    "time_limit": "the time limit was reached",
    "interrupted": "interrupted; this is the best bound so far",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_instance(parser)
    parser.add_argument(
        "--time-limit", metavar="S", type=float, help="stop after this many seconds, from the command's start"
    )


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.api.bound import compute_bound
        from popray.io.instance.files import read_instance

    settings = Settings(time_limit=arguments.time_limit)
    instance = read_instance(arguments.instance)
    say(f"{arguments.instance}: {summary_rows.size_of(instance)}")
    found = compute_bound(instance, settings, context.began, lambda: say(summary_rows.COMPILING))
    context.interrupts.hold()
    rows = [
        ("Bound", f"no valid plan costs less than {formatting.at_least(found.bound)}"),
        ("Search", f"{formatting.counted(found.iterations, 'iteration')} in {found.seconds:.1f} s"),
        ("Stopped", _STOPS[found.stop]),
    ]
    status = Status.INTERRUPTED if found.stop == "interrupted" else Status.DONE
    return Reply(found.summary(), summary_rows.aligned(rows), status)
