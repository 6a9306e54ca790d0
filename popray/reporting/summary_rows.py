"""The labelled rows that summarise a plan or a run, for the commands and the report."""

import shlex
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from popray.common.formatting import amount, at_least, at_most, counted, duration, percent
from popray.solving.terms import GROUPS, has_prices, total

if TYPE_CHECKING:  # it loads numpy, which would slow --help down
    from popray.cdn.model.instance import Instance

Row = tuple[str, str]
COMPILING_NOTICE = "Compiling the search for this machine. This happens once; later runs skip it."
BEST_PLAN_SAVED = "The best plan so far is saved in"
STOP_REASONS = {
    "converged": "no neighbourhood gains any more",
    "time_limit": "the time limit was reached",
    "max_subproblems": "the limit on subproblems was reached",
    "callback": "its callback stopped it",
    "failed": "it failed; this is the best plan so far",
    "interrupted": "interrupted; this is the best plan so far",
    "constructed": "this method only builds a first plan",
}


def sizes(instance: "Instance") -> dict[str, int]:
    return {
        "servers": len(instance.servers),
        "contents": len(instance.contents),
        "requests": len(instance.requests),
        "periods": instance.periods,
    }


def size_of(instance: "Instance") -> str:
    return ", ".join(counted(number, name.removesuffix("s")) for name, number in sizes(instance).items())


def cost_rows(cost: float, terms: Mapping[str, float]) -> list[Row]:
    figures = {"Cost": amount(cost)}
    if has_prices(terms):
        for group, members in GROUPS.items():
            figures[f"  {group}"] = amount(total(terms, group))
            figures |= {f"    {term}": amount(terms[term]) for term in members}
    else:
        figures |= {f"  {term}": amount(value) for term, value in terms.items()}
    width = max(map(len, figures.values()))
    return [(label, figure.rjust(width)) for label, figure in figures.items()]


def bound_rows(bound: float | None, gap: float | None) -> list[Row]:
    if bound is None:
        return []
    if gap is None:
        return [("Bound", "none above 0 was proved")]
    return [("Bound", f"{at_least(bound)}, so the plan is at most {at_most(gap)} above optimal")]


def service_rows(service: Mapping[str, float]) -> list[Row]:
    mean, p95 = service["mean_delay_ms"], service["p95_delay_ms"]
    behind, unserved = percent(service["backlog_share"]), percent(service["unserved_share"])
    copies = counted(service["copies"], "copy", "copies")
    return [
        ("Delay", f"{mean:,.1f} ms mean, {p95:,.1f} ms at the 95th percentile"),
        ("Late", f"{percent(service['late_share'])} of requests are over their delay limit"),
        ("Backlog", f"{behind} of requests fall behind; {unserved} of demand is never served"),
        ("Copied", f"{amount(service['copied_gb'])} GB in {copies}"),
        ("Delivered", f"{amount(service['delivered_gb'])} GB"),
    ]


def search_rows(summary: Mapping[str, Any]) -> list[Row]:
    return [
        ("Search", f"{counted(summary['subproblems'], 'subproblem')} in {summary['seconds']:.1f} s"),
        ("Stopped", STOP_REASONS.get(summary["stop"], summary["stop"])),
        *saved_rows(summary["folder"]),
    ]


def saved_rows(folder: str) -> list[Row]:
    word = shlex.quote(f"./{folder}" if folder.startswith("-") else folder)
    return [("Saved in", folder), ("To see it", f"popray report {word}")]


def import_rows(summary: Mapping[str, Any]) -> list[Row]:
    """What was skipped in the user's files, and what was assumed."""
    skipped = [f"{number:,} {reason}" for reason, number in summary["skipped"].items()]
    assumed = [f"{topic}: {sentence}" for topic, sentence in summary["assumed"].items()]
    return [
        ("" if index else label, text)
        for label, texts in (("Skipped", skipped), ("Assumed", assumed))
        for index, text in enumerate(texts)
    ]


def forecast_rows(figures: Mapping[str, Any]) -> list[Row]:
    if figures["error"] is None:
        return [("Error", "unknown: the logs are too short to test a forecast on")]
    errors = f"{figures['error']:.0%} of the MB requested, against {figures['same_as_last_time_error']:.0%}"
    tested = f"by content, one period ahead, over {counted(figures['periods_tested'], 'period')} of the logs"
    return [
        ("Error", f'{errors} for "same as last time"'),
        ("", tested),
        ("Half-life", f"a request counts half as much after about {duration(figures['half_life_seconds'])}"),
    ]


def aligned(rows: Sequence[Row]) -> list[str]:
    width = max(len(label) for label, _ in rows)
    return [f"{label:<{width}}  {text}" for label, text in rows]
