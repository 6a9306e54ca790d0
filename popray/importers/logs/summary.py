"""The import's summary: statistics of the logs, and a sentence for each assumption."""

from typing import Any

from popray.importers.airports import vendor_code
from popray.importers.logs.demand.aggregation import AggregatedDemand
from popray.importers.logs.demand.catalogue import LogCatalogue
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.demand.line_filter import BAD_NUMBER, BAD_TIME, NO_BODY, NO_SITE, OUTSIDE_WINDOW
from popray.importers.logs.demand.scan import ScanStats
from popray.importers.logs.demand.sizes import ASSUMED_BYTES
from popray.importers.logs.errors import NoDemandError
from popray.importers.logs.fields.timestamps import iso_utc
from popray.importers.logs.options import LogOptions
from popray.io.text.names import quoted_list

SITE_IS_ADDRESS = "whose site is a network address that --sites does not list"
AT_ORIGIN = "from the origin's own log, whose requests are the misses of other servers"
STRAY_TIME = "with a stray time, far from all the rest"
_REMEDIES = {
    BAD_TIME: "Name the time column with --column time=NAME, or give its date format with --date-format.",
    BAD_NUMBER: "Name other columns with --column, or ignore one as in --column status=",
    NO_BODY: "If the bytes are in another place, say where with --log-format or --column bytes=NAME.",
    NO_SITE: "Give them one with --site NAME.",
    OUTSIDE_WINDOW: "Widen that time range, or leave out the flags.",
    SITE_IS_ADDRESS: "Name the site's column with --column site=NAME, or list the addresses in --sites.",
    AT_ORIGIN: "Give the edges' logs, or if clients do ask this server, name its place with --site.",
}


def statistics(
    stats: ScanStats, catalogue: LogCatalogue, demand: AggregatedDemand, horizon: Horizon
) -> dict[str, Any]:
    totals = {"requests": _round_if_whole(catalogue.requests.sum()), "bytes": round(catalogue.bytes.sum())}
    kept = {"lines": demand.lines, "contents": len(demand.contents.names)}
    kept["groups"] = int(demand.contents.is_group.sum())
    counts = {"partial_requests": demand.partial_requests, "count": demand.count.sum()}
    return {
        "files": len(stats.lines),
        "formats": stats.formats,
        "ignored_files": list(stats.ignored_files),
        "cut_files": stats.truncated_files,
        "damaged_lines": dict(+stats.damaged),
        "lines": stats.lines.total(),
        "first": iso_utc(catalogue.first.min() // 1),
        "last": iso_utc(catalogue.last // 1),
        "start": iso_utc(horizon.start),
        "period_seconds": horizon.period_seconds,
        "demand": totals | {"contents": len(catalogue.names)},
        "kept": totals | kept | {name: _round_if_whole(count) for name, count in counts.items()},
    }


def assumptions(
    stats: ScanStats,
    catalogue: LogCatalogue,
    demand: AggregatedDemand,
    servers: list[str],
    options: LogOptions,
) -> dict[str, str]:
    topics, given, contents = stats.topics, sorted(stats.default_sites & {*servers}), demand.contents
    merged = sum(vendor_code(label) in servers for label in stats.label_lines.keys() - servers)
    grouped, assumed_mb = contents.is_group[contents.row_of].sum(), f"{ASSUMED_BYTES / 1e6:g} MB"
    private, unsized = catalogue.is_private.sum(), catalogue.is_unsized.sum()
    has_queries, paths = "query" in topics and not options.keep_query, f"{catalogue.named_by_query:,} paths"
    parts, groups = demand.partial_requests, contents.is_group.sum()
    sentences = {
        "time zone": ("zone" in topics and not options.timezone, "UTC, where a time has none (--timezone)"),
        "times": ("epoch" in topics, "small numbers are seconds (--column time_ms=NAME if milliseconds)"),
        "files": (stats.ignored_files, f"there are no requests in {quoted_list(list(stats.ignored_files))}"),
        "site": (given and not options.site, f"{quoted_list(given)}, where a log names none (--site)"),
        "cities": (merged, f"{merged:,} edge locations are grouped by city, such as FRA53 under FRA"),
        "status": ("status" in topics, "every request succeeded, where a log has no status"),
        "sampling": ("sampled" in topics, "a sampled line counts as all the requests that it stands for"),
        "sums": ("sums" in topics, "a row's bytes are the sum over its requests (--column bytes=NAME)"),
        "query strings": (has_queries, f"dropped, but for the {paths} whose files they name (--keep-query)"),
        "addresses": (private, f"{private:,} names hold a client's address, so those contents go unnamed"),
        "sizes": (True, "a content's size is that of its latest whole version (--sizes)"),
        "no size": ("size" in topics, f"{assumed_mb}, where a log has no size (--column bytes=NAME)"),
        "unknown sizes": ("unknown size" in topics, f"those that other lines give, or else {assumed_mb}"),
        "ranges": (unsized, f"{unsized:,} contents were only fetched in ranges, so are not copied (--sizes)"),
        "parts": (parts >= 0.5, f"{parts:,.0f} ranges or aborted downloads count as fractions of a request"),
        "tail": (
            grouped > private,
            f"the {grouped:,} contents that cost least form {groups:,} groups (--top)",
        ),
    }
    return {what: sentence for what, (applies, sentence) in sentences.items() if applies}


def no_demand_error(stats: ScanStats, where: str) -> NoDemandError:
    reasons = (+stats.skipped).most_common()
    if not reasons:
        why = next(iter(stats.ignored_files.values()), "Check that it is the right file, and complete.")
        return NoDemandError(f"{where} holds no requests. {why}")
    listed = "; ".join(f"{lines:,} {reason}" for reason, lines in reasons)
    remedy = _REMEDIES.get(reasons[0][0], "Demand is a GET that was answered with a body, and 200 or 206.")
    return NoDemandError(f"{where} holds no demand, as every line was skipped: {listed}. {remedy}")


def _round_if_whole(number: float) -> float:
    return round(number) if abs(number - round(number)) < 1e-6 else float(number)
