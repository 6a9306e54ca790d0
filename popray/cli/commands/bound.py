"""popray bound"""

import argparse

from popray.cli import flags
from popray.cli.command import Context, Reply, Status
from popray.cli.streams import print_stderr
from popray.common import formatting
from popray.reporting import summary_rows
from popray.solving.settings import Settings

SUMMARY = "compute a lower bound on the cost of any plan"
DESCRIPTION = """\
Finds a lower bound on the cost of every valid plan, and raises it until it
converges. The time limit, or Ctrl-C, stops it early with a bound that is
weaker but still valid."""
EXAMPLES = """\
examples:
  popray bound demo                    until it converges
  popray bound demo --time-limit 10    the best that ten seconds prove"""

_STOP_REASONS = {
    "converged": "the bound no longer rises",
    "time_limit": "the time limit was reached",
    "interrupted": "interrupted; this is the best bound so far",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_instance(parser)
    add = flags.adder(parser)
    add("--time-limit S", float, "stop after this many seconds, from the command's start (default: no limit)")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.io.instance.files import read_instance
        from popray.library.bound import compute_bound

    settings = Settings(time_limit=arguments.time_limit)
    instance = read_instance(arguments.instance)
    print_stderr(f"{arguments.instance}: {summary_rows.size_of(instance)}")
    result = compute_bound(
        instance, settings, context.began, lambda: print_stderr(summary_rows.COMPILING_NOTICE)
    )
    context.interrupts.hold()
    rows = [
        ("Bound", f"no valid plan costs less than {formatting.at_least(result.bound)}"),
        ("Search", f"{formatting.counted(result.iterations, 'iteration')} in {result.seconds:.1f} s"),
        ("Stopped", _STOP_REASONS[result.stop]),
    ]
    status = Status.INTERRUPTED if result.stop == "interrupted" else Status.DONE
    return Reply(result.summary(), summary_rows.aligned(rows), status)
