"""popray apply"""

import argparse
from typing import TYPE_CHECKING

from popray.cli import flags
from popray.cli.command import Context, Reply, Status
from popray.common.formatting import amount, counted

if TYPE_CHECKING:
    from popray.applying.steps import ApplyProgress, ApplyResult, Step

SUMMARY = "make the servers' stores and routes match a plan"
DESCRIPTION = """\
Copies, routes and deletes as an export says. It only shows what it would do,
unless you add --yes.

It never changes the origin, deletes only what popray put there, and never a
last copy. It can be killed and run again. If a step fails, it does the others,
and exits with 1."""
EXAMPLES = """\
examples:
  popray apply actions --sites sites.csv             what would it do?
  popray apply actions --sites sites.csv --yes --rate-mbps 200"""

_MOST_LINES = 40  # of each outcome; --json has all


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags.adder(parser)
    add("ACTIONS", flags.path, "a folder that `popray export` wrote")
    flags.add_stores(add)
    add("--yes", bool, "make the changes, instead of only showing them")
    add("--period N", int, "hold what the schedule has in period N; for a plan that is not from a forecast")
    add("--parallel N", int, "copies at once (default: 8)")
    add("--rate-mbps X", float, "the limit for all copies together (default: none)")
    add("--reload COMMAND", str, "reloads a site's nginx, as in 'ssh {host} sudo nginx -s reload'")
    add("--adopt", bool, "take over files that others put there, if the origin has them")
    flags.add_exclusions(add)


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.cli.progress import progress_display
        from popray.library.apply import apply

    with progress_display(context, describe_progress) as show:
        applied = apply(**flags.given(arguments), callback=show)
    return Reply(applied.summary(), describe(applied), status_of(applied))


def status_of(applied: "ApplyResult") -> Status:
    return Status.FAILED if applied.is_real and applied.failed else Status.DONE


def describe_progress(progress: "ApplyProgress") -> str:
    copies = f"  {progress.copied:,} of {counted(progress.copies, 'file')}" * (progress.copies > 0)
    return progress.phase + copies + f"  {progress.read_mb:,.0f} MB read" * (progress.read_mb > 0)


def describe(applied: "ApplyResult") -> list[str]:
    """Without --yes, each step. With it, only those that were not done."""
    lines, counts = list[str](), applied.counts()
    for outcome in ("done", "left", "failed")[applied.is_real :]:
        steps = [step for step in applied.steps if step.outcome == outcome]
        lines += map(_describe_step, steps[:_MOST_LINES])
        lines += [f"… and {len(steps) - _MOST_LINES:,} more; --json lists them"] * (len(steps) > _MOST_LINES)
    totals = [
        f"{counted(counts['copy'], 'copy', 'copies')} ({amount(counts['copied_mb'])} MB)",
        counted(counts["delete"], "deletion"),
        f"{counted(counts['keep'], 'file')} to keep when next fetched",
        *[f"routes at {counted(counts['route'], 'site')}"] * (counts["route"] > 0),
        *(f"{counts[outcome]:,} {outcome}" for outcome in ("left", "failed") if counts[outcome]),
    ]
    if applied.is_real:
        return [*lines, f"Done: {', '.join(totals)}."]
    return [*lines, f"To do: {', '.join(totals)}.", "Nothing was changed. Add --yes to do it."]


def _describe_step(step: "Step") -> str:
    words = [f"{step.action:<6}", step.server, step.content, step.source and f"from {step.source}"]
    return "  ".join(filter(None, words)) + (f": {step.outcome}: {step.reason}" if step.reason else "")
