"""popray replay"""

import argparse
from typing import TYPE_CHECKING

from popray.cli import flags, log_flags, network_options
from popray.cli.command import Context, Reply
from popray.common.formatting import aligned_table
from popray.replaying.options import POLICIES, RULES_BETWEEN_PLANS
from popray.reporting import replay_text, summary_rows

if TYPE_CHECKING:
    from popray.library.replay import ReplayProgress

SUMMARY = "see on your own logs what planning would save over caching"
DESCRIPTION = """\
Serves the logs' requests one by one under each policy, and prices them in
MB × ms. No policy knows a request before it is made. With prices in --sites,
each also gets a bill, and popray plans for the lowest.

  lru, s3fifo        each site caches for itself; a miss goes to the origin
  lru-nearest,
  s3fifo-nearest     the same, but a miss goes to the nearest holder
  greedy             a site keeps what saves the whole network most
  popray             forecast, solve and act, after every period

Logs are read as by `popray import logs`."""
EXAMPLES = """\
examples:
  popray replay logs/ --sites sites.csv --disk 5000 --out savings
  popray replay logs/ --disk 5000 --every 15m --push-price 0.1 --out cheap-pushes
  popray replay logs/ --disk 5000 --policy lru,s3fifo --out caches"""

_BAR_WIDTH = 20
_GREEDY_NOTE = "ran greedy's rule between plans. For what nginx can do, add --between-plans lru"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = flags.adder(parser, "the replay")
    add("--policy NAME,...", str, f"some of {', '.join(POLICIES)} (default: all)")
    add("--warm-up LENGTH", flags.duration, "costs count after this long (default: 1d)")
    add("--every LENGTH", flags.duration, "the time between plans (default: 1h)")
    add("--push-price X", float, "a push costs X requests from its source (default: 1)")
    add("--start TIME", str, "skip requests before this time")
    add("--end TIME", str, "skip requests at or after this time")
    add("--workers N", int, "policies at once (default: one for each core)")
    add = flags.adder(parser, "each plan")
    add("--horizon LENGTH", flags.duration, "how far ahead to forecast period by period (default: 0)")
    add(
        "--between-plans",
        str,
        "sites keep by greedy's rule, or by the plan plus an LRU cache, as nginx does (default: greedy)",
        choices=RULES_BETWEEN_PLANS,
    )
    add("--delay-weight X", float, "with prices, an origin trip is worth X times its egress (default: 0.02)")
    add("--time-limit S", float, "search so many seconds (default: stop at the first plan)")
    add("--seed N", int, "the random seed (default: 0)")
    add("--deterministic", bool, "the same events for a seed; it rules out --time-limit")
    log_flags.add_reading_flags(parser)
    log_flags.add_server_flags(parser)
    network_options.add_network_flags(parser)
    add = flags.adder(parser, "output")
    add("--out DIR", flags.place, "a new or empty local folder", required=True)
    add("--force", bool, "replace an earlier replay in --out, never other files")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.cli.progress import progress_display
        from popray.library.replay import replay

    with progress_display(context, _describe, saving_phase="saving") as show:
        summary = replay(arguments.files, **log_flags.keywords_of(arguments), callback=show).summary()
    forecast = summary["policies"].get("popray", {}).get("forecast")
    rows = [
        *log_flags.describe_reading(summary["read"]),
        *summary_rows.import_rows(summary),
        ("Costs", f"in MB × ms, from {summary['counted_from']}"),
        *[("popray", _GREEDY_NOTE)]
        * ("popray" in summary["policies"] and summary["settings"]["between_plans"] == "greedy"),
        *(summary_rows.forecast_rows(forecast) if forecast else ()),
        *summary_rows.saved_rows(summary["folder"]),
    ]
    policies = summary["policies"]
    tables = [replay_text.bill_table(policies)] if replay_text.has_bills(policies) else []
    lines = [
        line for table in (*tables, replay_text.cost_table(policies)) for line in (*aligned_table(table), "")
    ]
    return Reply(summary, [*replay_text.verdict(policies), "", *lines, *summary_rows.aligned(rows)])


def _describe(progress: "ReplayProgress") -> str:
    if not progress.done:
        return progress.phase
    unfinished = [name for name, share in progress.done.items() if share < 1]
    share = min(progress.done.values())
    bar = ("#" * int(share * _BAR_WIDTH)).ljust(_BAR_WIDTH, "-")
    return f"{progress.phase}  [{bar}] {share:4.0%}  {', '.join(unfinished)}"
