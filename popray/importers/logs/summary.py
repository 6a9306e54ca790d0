"""What the importer tells of the logs: the figures, and a sentence for each thing that they left open."""

from typing import Any

from popray.errors import InputError
from popray.importers.logs.demand.aggregation import AT_AN_ADDRESS, Demand, Survey
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.demand.line_filter import ASSUMED_BYTES, NO_NUMBER, NO_TIME, OUTSIDE
from popray.importers.logs.demand.scan import Reading
from popray.importers.logs.fields.ip_addresses import MASK
from popray.importers.logs.fields.timestamps import iso
from popray.importers.logs.options import Options
from popray.io.text.names import quoted_list

_REMEDIES = {
    NO_TIME: "Name the time's column with --column time=NAME, or the form of its dates with --date-format.",
    NO_NUMBER: "Name other columns with --column, or ignore one as in --column status=",
    OUTSIDE: "Widen them, or leave them out.",
    AT_AN_ADDRESS: "Name the site's column with --column site=NAME, or list the addresses in --sites.",
}


def figures(reading: Reading, whole: Survey, demand: Demand, horizon: Horizon) -> dict[str, Any]:
    return {
        "files": len(reading.lines),
        "formats": reading.formats,
        "ignored_files": list(reading.ignored_files),
        "cut_files": reading.cut_files,
        "damaged_lines": dict(+reading.damaged),
        "lines": reading.lines.total(),
        "first": iso(whole.first),
        "last": iso(whole.last),
        "start": iso(horizon.start),
        "period_seconds": horizon.period_seconds,
        "demand": {
            "requests": _tidy(whole.requests),
            "bytes": round(whole.bytes),
            "contents": whole.contents,
        },
        "kept": {
            "lines": demand.lines,
            "requests": _tidy(demand.requests),
            "bytes": round(demand.bytes),
            "contents": len(demand.names),
            "partial_requests": _tidy(demand.parts),
            "count": _tidy(float(demand.weight.sum())),
        },
    }


def assumptions(reading: Reading, demand: Demand, merged: int, options: Options) -> dict[str, str]:
    """`merged` is how many labels were of a vendor's machines, and not of their cities."""
    lacked, given = reading.lacked, sorted(reading.given_sites)
    sentences = {
        "time zone": ("zone" in lacked and not options.timezone, "UTC, where a time has none (--timezone)"),
        "times": ("epoch" in lacked, "small numbers are seconds (--column time_ms=NAME if milliseconds)"),
        "site": (bool(given) and not options.site, f"{quoted_list(given)}, where a log names none (--site)"),
        "cities": (merged > 0, f"{merged:,} edge locations are known by their city, as FRA53 by FRA"),
        "status": ("status" in lacked, "every request succeeded, where a log has no status"),
        "query strings": ("query" in lacked, "they do not change the content (--keep-query)"),
        "addresses": (demand.masked > 0, f"{MASK} stands for a network address in {demand.masked:,} names"),
        "sizes": (
            True,
            "a content's size is the mean of its complete responses, or else the most seen of it",
        ),
        "no size": (
            "size" in lacked,
            f"{ASSUMED_BYTES / 1e6:g} MB, where a log has no bytes or size (--column bytes=NAME)",
        ),
        "parts": (
            demand.parts > 1e-6,
            f"{demand.parts:,.0f} ranges or broken downloads each count as their share of a request",
        ),
    }
    return {what: sentence for what, (applies, sentence) in sentences.items() if applies}


def no_demand(reading: Reading, where: str) -> InputError:
    reasons = (+reading.skipped).most_common()
    if not reasons:
        why = next(iter(reading.ignored_files.values()), "Check that it is the right file, and whole.")
        return InputError(f"{where} holds no requests. {why}")
    listed = "; ".join(f"{lines:,} {reason}" for reason, lines in reasons)
    remedy = _REMEDIES.get(reasons[0][0], "Demand is a GET that was answered with a body, and 200 or 206.")
    return InputError(f"{where} holds no demand, as every line was skipped: {listed}. {remedy}")


def _tidy(number: float) -> float:
    return round(number) if abs(number - round(number)) < 1e-6 else number
