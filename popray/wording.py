"""Figures in an operator's language, for the commands' closing summaries and the report."""

import math
import shlex
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import ROUND_FLOOR, Context
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from popray.cdn.instance import Instance

Row = tuple[str, str]

COMPILING = "Compiling the search for this machine. This happens once; later runs skip it."
STOPS = {
    "converged": "no neighbourhood gains any more",
    "time_limit": "the time limit was reached",
    "max_subproblems": "the limit on subproblems was reached",
    "callback": "its callback stopped it",
    "failed": "it failed; this is the best plan so far",
    "interrupted": "interrupted; this is the best plan so far",
    "constructed": "this method only builds a first plan",
}


def amount(value: float) -> str:
    return f"{value:,.2f}" if value == 0 or 1 <= abs(value) < 1e15 else f"{value:.4g}"


def at_least(value: float) -> str:
    """Rounded down, so that a lower bound is still one as printed."""
    if 1 <= value < 1e15:
        return amount(math.floor(100 * value) / 100)
    return amount(float(Context(prec=4, rounding=ROUND_FLOOR).create_decimal(value)))


def at_most(share: float) -> str:
    """Rounded up, so that the claim stays true."""
    digits = 1 if share >= 0.01 else 2
    return f"{math.ceil(share * 10 ** (digits + 2)) / 10**digits:,.{digits}f}%"


def printable(text: str) -> str:
    if text.isprintable():
        return text
    unsafe = ("Cc", "Cf", "Cs", "Cn", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in unsafe else c for c in text)


def percent(share: float) -> str:
    # A few late requests among millions are not none.
    return "under 0.01%" if 0 < share < 0.00005 else f"{share:.2%}"


def saving(before: float, after: float) -> str:
    # The search and the checker add in different orders, and their rounding is not a gain.
    return percent(1 - after / before if before - after > 1e-9 * before else 0.0)


def counted(number: float, noun: str, plural: str | None = None) -> str:
    return f"{number:,.0f} {noun if number == 1 else plural or noun + 's'}"


def duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60:,} h {minutes % 60} min"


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
    figures = {"Cost": amount(cost)} | {f"  {term}": amount(value) for term, value in terms.items()}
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
        ("Stopped", STOPS.get(summary["stop"], summary["stop"])),
        *saved_rows(summary["folder"]),
    ]


def saved_rows(folder: str) -> list[Row]:
    word = shlex.quote(f"./{folder}" if folder.startswith("-") else folder)
    return [("Saved in", folder), ("To see it", f"popray report {word}")]


def aligned(rows: Sequence[Row]) -> list[str]:
    width = max(len(label) for label, _ in rows)
    return [f"{label:<{width}}  {text}" for label, text in rows]
