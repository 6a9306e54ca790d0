"""popray turn"""

import argparse
import sys
from contextlib import nullcontext

from popray.cli import flags
from popray.cli.command import Context, Reply
from popray.cli.commands.apply import describe, describe_progress, status_of
from popray.common.formatting import counted

SUMMARY = "read the new log lines, forecast, solve and apply"
DESCRIPTION = """\
Makes one turn of the planning loop, as a configuration file says. It only shows
what it would do, unless you add --yes. Then it is silent if all is well.

If the evidence is thin, stale or inconsistent, it keeps the last plan and exits
with 2. If a step fails, it does the others, and exits with 1."""
EXAMPLES = """\
examples:
  popray turn loop.toml           what would it do?
  popray turn loop.toml --yes     for a timer"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags.adder(parser)
    add("CONFIG", flags.path, "a TOML file with sites, logs and state")
    add("--yes", bool, "make the changes, instead of only showing them")
    add("--until TIME", str, "treat this as now, and leave later requests for later turns")
    add("--force", bool, "act although the logs are thin, stale or without roles, or a store has gone")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.cli.progress import progress_display
        from popray.library.turn import turn

    is_watched = sys.stderr is not None and sys.stderr.isatty()
    with progress_display(context, describe_progress) if is_watched else nullcontext() as show:
        made = turn(**flags.given(arguments), callback=show)
    lines, figures = describe(made.applied), made.figures
    if not arguments.yes:
        lines.insert(0, f"Read {counted(figures['lines'], 'new line')}.")
        if (saving := figures["next_saving_forecast"]) is not None:
            lines[0] += f" The plan should save {saving:.0%} of the cost of using only the origin."
    return Reply(
        made.summary(), lines if made.applied.failed or not arguments.yes else (), status_of(made.applied)
    )
