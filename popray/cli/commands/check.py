"""popray check"""

import argparse
from typing import TYPE_CHECKING

from popray.cli import flags
from popray.cli.command import Context, Reply, Status
from popray.common import formatting
from popray.reporting import summary_rows
from popray.reporting.shortage_text import shortage_lines

if TYPE_CHECKING:
    from popray.cdn.checker import CheckResult

SUMMARY = "validate an instance, or verify and price a plan"
DESCRIPTION = """\
Validates an instance. Given a plan too, from popray or from anywhere else, prices
it by term and lists each broken rule with where it breaks. The checker shares no
code with the search.

Exits with 1 if the plan breaks a rule, and with 2 if the files cannot be used."""
EXAMPLES = """\
examples:
  popray check demo                          are these files a usable instance?
  popray check demo plan                     is this plan valid, and at what cost?
  popray check demo plan --json              the same, for a program"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_instance(parser)
    flags.adder(parser)("PLAN", flags.place, "a folder with placement and deliveries", nargs="?")


def execute(arguments: argparse.Namespace, context: Context) -> Reply:
    with context.interrupts.deferred():
        from popray.io.instance.files import read_instance
        from popray.library.check import check

    instance = read_instance(arguments.instance)
    sizes = summary_rows.sizes(instance)
    if arguments.plan is None:
        figures = dict.fromkeys(("cost", "terms", "service", "shortage"))
        return Reply(
            {"valid": True, **figures, "violations": [], "violation_counts": {}, "instance": sizes},
            [f"{arguments.instance} is a valid instance: {summary_rows.size_of(instance)}."],
        )

    checked = check(instance, arguments.plan)
    rows = summary_rows.cost_rows(checked.cost, checked.terms) + summary_rows.service_rows(checked.service)
    summary = checked.to_dict() | {"instance": sizes}
    return Reply(
        summary,
        [*shortage_lines(summary), *_validity_lines(checked), "", *summary_rows.aligned(rows)],
        Status.DONE if checked.valid else Status.FAILED,
    )


def _validity_lines(checked: "CheckResult") -> list[str]:
    if checked.valid:
        return ["The plan is valid."]
    lines = [f"The plan is not valid: it breaks {formatting.counted(len(checked.violation_counts), 'rule')}."]
    for rule, count in checked.violation_counts.items():
        listed = [violation.message for violation in checked.violations if violation.rule == rule]
        lines += ["", f"{rule}, in {formatting.counted(count, 'place')}:", *(f"  {text}" for text in listed)]
        if count > len(listed):
            lines.append(f"  and {count - len(listed):,} more")
    return lines
