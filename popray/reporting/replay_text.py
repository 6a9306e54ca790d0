"""A replay's result in words and as a table, for the command and the report."""

import math
from collections.abc import Mapping
from typing import Any

from popray.common.formatting import amount, compact
from popray.replaying.options import CACHES

Policies = Mapping[str, Mapping[str, Any]]


def best_cache(policies: Policies) -> str | None:
    return min(
        (name for name in policies if name in CACHES), key=lambda name: policies[name]["total"], default=None
    )


def has_bills(policies: Policies) -> bool:
    return all("bill" in figures for figures in policies.values())


def cache_wins(policies: Policies) -> bool:
    policies = {name: figures.get("bill", figures) for name, figures in policies.items()}
    cache = best_cache(policies)
    return (
        cache is not None and "popray" in policies and policies[cache]["total"] <= policies["popray"]["total"]
    )


def verdict(policies: Policies) -> list[str]:
    """Sentences that say which policy wins. A tie goes to a cache or greedy, not to planning.

    With prices they compare bills, since popray then plans for the bill.
    """
    if has_bills(policies):
        first, *rest = verdict({name: figures["bill"] for name, figures in policies.items()})
        return [f"By the bill: {first}", *rest]
    totals, cache = {name: figures["total"] for name, figures in policies.items()}, best_cache(policies)
    cheapest = min(totals, key=totals.__getitem__)
    if cache is None or "popray" not in totals:
        among = ", the least of these policies" if len(totals) > 1 else ""
        return [f"{cheapest} costs {amount(totals[cheapest])}{among}."]
    compared = _compared(totals["popray"], totals[cache])
    if cache_wins(policies):
        return [f"A cache is enough for this log: popray costs {compared} {cache}."]
    if totals.get("greedy", math.inf) <= totals["popray"]:
        return [
            f"greedy, a cache that knows the network, wins on this log: it costs "
            f"{_compared(totals['greedy'], totals['popray'])} popray.",
            f"popray costs {compared} the best ordinary cache, {cache}.",
        ]
    return [f"Planning pays on this log: popray costs {compared} the best ordinary cache, {cache}."]


def cost_table(policies: Policies) -> list[list[str]]:
    """The headings, and then a row for each policy."""
    cache = best_cache(policies)
    least = policies[cache]["total"] if cache else 0.0
    rows = [["policy", "total", "delivery", "pushes", "÷ best cache", "at the site", "by the origin"]]
    for name, figures in policies.items():
        costs = [
            compact(figures[term], 1000) if figures[term] else "0" for term in ("total", "delivery", "pushes")
        ]
        ratio = f"{figures['total'] / least:.3f}" if least > 0 else ""
        rows.append([name, *costs, ratio, f"{figures['site_share']:.1%}", f"{figures['origin_share']:.1%}"])
    return rows


def bill_table(policies: Policies) -> list[list[str]]:
    terms = ("total", "egress", "copies", "storage")
    rows = [[name, *(amount(figures["bill"][term]) for term in terms)] for name, figures in policies.items()]
    return [["policy", "bill", *terms[1:]], *rows]


def _compared(cost: float, other: float) -> str:
    if cost == other:
        return "the same as"
    if other == 0:
        return "more than"
    return f"{abs(cost / other - 1):.1%} {'more' if cost > other else 'less'} than"
