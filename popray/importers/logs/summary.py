"""The import's summary: statistics of the logs, and a sentence for each assumption."""

from typing import Any

from popray.errors import InputError
from popray.importers.logs.demand.aggregation import SITE_IS_ADDRESS, AggregatedDemand, DemandTotals
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.demand.line_filter import (
    ASSUMED_BYTES,
    BAD_NUMBER,
    BAD_TIME,
    NO_BODY,
    OUTSIDE_WINDOW,
)
from popray.importers.logs.demand.scan import ScanStats
from popray.importers.logs.fields.ip_addresses import MASK
from popray.importers.logs.fields.timestamps import iso_utc
from popray.importers.logs.options import LogOptions
from popray.io.text.names import quoted_list

_REMEDIES = {
    BAD_TIME: "Name the time column with --column time=NAME, or give its date format with --date-format.",
    BAD_NUMBER: "Name other columns with --column, or ignore one as in --column status=",
    NO_BODY: "If the bytes are in another place, say where with --log-format or --column bytes=NAME.",
    OUTSIDE_WINDOW: "Widen that time range, or leave out the flags.",
    SITE_IS_ADDRESS: "Name the site's column with --column site=NAME, or list the addresses in --sites.",
}


def statistics(
    stats: ScanStats, totals: DemandTotals, demand: AggregatedDemand, horizon: Horizon
) -> dict[str, Any]:
    return {
        "files": len(stats.lines),
        "formats": stats.formats,
        "ignored_files": list(stats.ignored_files),
        "cut_files": stats.truncated_files,
        "damaged_lines": dict(+stats.damaged),
        "lines": stats.lines.total(),
        "first": iso_utc(totals.first),
        "last": iso_utc(totals.last),
        "start": iso_utc(horizon.start),
        "period_seconds": horizon.period_seconds,
        "demand": {
            "requests": _round_if_whole(totals.requests),
            "bytes": round(totals.bytes),
            "contents": totals.contents,
        },
        "kept": {
            "lines": demand.lines,
            "requests": _round_if_whole(demand.requests),
            "bytes": round(demand.bytes),
            "contents": len(demand.names),
            "partial_requests": _round_if_whole(demand.partial_requests),
            "count": _round_if_whole(float(demand.weight.sum())),
        },
    }


def assumptions(
    stats: ScanStats, demand: AggregatedDemand, merged_labels: int, options: LogOptions
) -> dict[str, str]:
    """`merged_labels` counts the edge names, such as FRA53, that were merged into their city's site."""
    defaulted, given = stats.defaulted, sorted(stats.default_sites)
    sentences = {
        "time zone": (
            "zone" in defaulted and not options.timezone,
            "UTC, where a time has none (--timezone)",
        ),
        "times": ("epoch" in defaulted, "small numbers are seconds (--column time_ms=NAME if milliseconds)"),
        "site": (bool(given) and not options.site, f"{quoted_list(given)}, where a log names none (--site)"),
        "cities": (
            merged_labels > 0,
            f"{merged_labels:,} edge locations are grouped by city, such as FRA53 under FRA",
        ),
        "status": ("status" in defaulted, "every request succeeded, where a log has no status"),
        "query strings": ("query" in defaulted, "they are not part of a content's name (--keep-query)"),
        "addresses": (
            demand.masked_names > 0,
            f"{MASK} replaces an IP address in {demand.masked_names:,} names",
        ),
        "sizes": (
            True,
            "a content's size is the mean of its complete responses, or else a lower bound from partial ones",
        ),
        "no size": (
            "size" in defaulted,
            f"{ASSUMED_BYTES / 1e6:g} MB, where a log has no bytes or size (--column bytes=NAME)",
        ),
        "unknown sizes": (
            "unknown size" in defaulted,
            "a line with no size is one request, and other lines give the size, or else it is "
            f"{ASSUMED_BYTES / 1e6:g} MB",
        ),
        "parts": (
            demand.partial_requests > 1e-6,
            f"{demand.partial_requests:,.0f} ranges or aborted downloads count as fractions of a request",
        ),
    }
    return {what: sentence for what, (applies, sentence) in sentences.items() if applies}


def no_demand_error(stats: ScanStats, where: str) -> InputError:
    reasons = (+stats.skipped).most_common()
    if not reasons:
        why = next(iter(stats.ignored_files.values()), "Check that it is the right file, and complete.")
        return InputError(f"{where} holds no requests. {why}")
    listed = "; ".join(f"{lines:,} {reason}" for reason, lines in reasons)
    remedy = _REMEDIES.get(reasons[0][0], "Demand is a GET that was answered with a body, and 200 or 206.")
    return InputError(f"{where} holds no demand, as every line was skipped: {listed}. {remedy}")


def _round_if_whole(number: float) -> float:
    return round(number) if abs(number - round(number)) < 1e-6 else number
