"""A shortage in words, for the commands and the report."""

from collections.abc import Mapping, Sequence
from typing import Any

from popray.common.formatting import amount, compact, counted, percent, printable
from popray.reporting.summary_rows import Row, aligned

OTHER_CAUSES = "the content may not reach a server that can send it in time, or the plan may be poor"
REACH_REMEDY = "raise limit_ms, add a nearer server, or lift a ban or a drain"
_NAMED, _NAMED_INTERVALS = 3, 4
_NEAR_TIE = 0.01
_CUT_SHORT = ("time_limit", "max_subproblems", "callback", "failed", "interrupted")


def shortage_lines(summary: Mapping[str, Any]) -> list[str]:
    """The lines that open a command's summary. An earlier release's summary has no key `shortage`."""
    if (shortage := summary.get("shortage")) is None:
        return []
    peak, opening = shortage["peak"], [("Shortage", how_much(summary["service"], shortage))]
    if shortage.get("out_of_reach_gb"):
        opening += [("  reach", out_of_reach(shortage)), ("", REACH_REMEDY)]
    if is_all_out_of_reach(shortage):
        return [*aligned([*opening, ("  when", when(shortage)), ("  where", where(shortage))]), ""]
    rows = [
        *opening,
        ("  when", f"{when(shortage)}, short by {mbps(shortage['mean_mbps'])} on average"),
        ("  peak", f"period {peak['period']}, short by {mbps(peak['mbps'])}"),
        ("", demand_at_peak(shortage)),
        ("  where", where(shortage)),
        *(_bottleneck_rows(shortage["bottlenecks"]) if "bottlenecks" in shortage else []),
    ]
    is_explained = peak["demand_mbps"] > peak["bandwidth_mbps"] and shortage.get("bottlenecks")
    if summary.get("stop") in _CUT_SHORT and not is_explained:
        rows.append(("  note", "the search was cut short, and a longer one may serve more"))
    return [*aligned(rows), ""]


def how_much(service: Mapping[str, float], shortage: Mapping[str, Any]) -> str:
    share, volume = percent(service["unserved_share"]), amount(shortage["unserved_gb"])
    return f"{share} of demand is never served ({volume} GB)"


def is_all_out_of_reach(shortage: Mapping[str, Any]) -> bool:
    return shortage.get("out_of_reach_gb", 0) >= (1 - 1e-6) * shortage["unserved_gb"] > 0


def out_of_reach(shortage: Mapping[str, Any]) -> str:
    part = "all" if is_all_out_of_reach(shortage) else f"{amount(shortage['out_of_reach_gb'])} GB"
    return f"for {part} of it, no server that may send the content is within limit_ms"


def when(shortage: Mapping[str, Any]) -> str:
    intervals = shortage["periods"]
    count = sum(last - first + 1 for first, last in intervals)
    if len(intervals) > _NAMED_INTERVALS:
        return f"{count:,} of periods {intervals[0][0]} to {intervals[-1][1]}"
    spans = [f"{first} to {last}" if first < last else f"{first}" for first, last in intervals]
    return f"{'period' if count == 1 else 'periods'} {_listed(spans)}"


def demand_at_peak(shortage: Mapping[str, Any]) -> str:
    demand, bandwidth = (mbps(shortage["peak"][key]) for key in ("demand_mbps", "bandwidth_mbps"))
    return f"demand is then {demand}, and all servers together have {bandwidth}"


def where(shortage: Mapping[str, Any]) -> str:
    named = [f"{printable(site['site'])} ({mbps(site['mean_mbps'])})" for site in shortage["sites"][:_NAMED]]
    others = shortage["site_count"] - len(named)
    return _listed([*named, counted(others, "more site")] if others else named)


def mbps(rate: float) -> str:
    return f"{rate:,.0f} Mbps" if 100 <= rate < 1e15 else f"{rate:.3g} Mbps"


def _bottleneck_rows(bottlenecks: Sequence[Mapping[str, Any]] | None) -> list[Row]:
    label = "  upgrade"
    if bottlenecks is None:
        return [
            (label, "not known: this run has no reliable bandwidth prices. `popray report` estimates them")
        ]
    if not bottlenecks:
        return [(label, "none: no server's bandwidth limits this plan"), ("", OTHER_CAUSES)]
    lines = [
        f"{printable(one['server'])}: each extra Mbps saves about {compact(one['saving_per_mbps'], 100)}"
        for one in bottlenecks[:_NAMED]
    ]
    nearly_best = (1 - _NEAR_TIE) * bottlenecks[0]["saving_per_mbps"]
    if tied := sum(one["saving_per_mbps"] >= nearly_best for one in bottlenecks[_NAMED:]):
        lines.append(f"and at least {counted(tied, 'more server')} within {_NEAR_TIE:.0%} of the first")
    return [("" if rank else label, line) for rank, line in enumerate(lines)]


def _listed(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else items[0]
