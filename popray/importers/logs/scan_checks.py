"""Refusing a scan of the logs that has lost requests, or whose times cannot be what they seem."""

from collections.abc import Iterator

from popray.errors import InputError
from popray.importers.logs.demand.horizon import DAY
from popray.importers.logs.demand.line_filter import NO_SITE
from popray.importers.logs.demand.scan import ScanStats
from popray.importers.logs.errors import SKIP_REMEDY
from popray.importers.logs.fields.timestamps import DAY_NUMBERS, iso_utc
from popray.importers.logs.options import LogOptions
from popray.io.input_errors import warn
from popray.io.text.names import quoted_list

_LOST_SHARE, _LOST_LINES = 0.05, 2  # more than both are not a few damaged lines
# Ranges in which a number may be a date: days since 1970 or 1900, and Julian day numbers.
_DAY_NUMBERS = ((10_000, 73_050), (2_450_000, 2_490_000))
_UNLIKELY_YEARS = ((1973, 1990), (2100, 2200))  # earlier times are offsets in a trace
_MAX_DAYS = 1100  # numbers with a wider span are not days, since few logs cover over three years
_MIN_SECONDS, _MAX_SECONDS = 60, 32 * DAY  # the span of a trace whose times are offsets in seconds
_IN_DAYS = f"If they count days, add --date-format {DAY_NUMBERS}; if seconds, --date-format %s."
_IN_MS = "If they count milliseconds, add --column time_ms=NAME; if seconds, --date-format %s."


def check_scan(stats: ScanStats, options: LogOptions, where: str) -> None:
    for problem in () if options.skip_unreadable else _lost_lines(stats):
        raise InputError(f"{problem} {SKIP_REMEDY}")
    if stats.relative_times:
        _check_small_numbers(min(stats.relative_times), max(stats.relative_times), stats, where)
    year = int(iso_utc(3600 * stats.hours.most_common(1)[0][0])[:4])
    if any(low <= year <= high for low, high in _UNLIKELY_YEARS) and "date format" not in stats.topics:
        raise InputError(f"{where}: the times, if they are Unix times, are from {year}. {_IN_MS}")
    if not any(stats.formats.values()) and (unused := [key for key, name in options.columns.items() if name]):
        raise InputError(
            f"--column names {quoted_list(unused)}, but this log has no columns. Use --log-format."
        )
    for message in _unused_flags(stats, options):
        warn(message)


def _check_small_numbers(first: float, last: float, stats: ScanStats, where: str) -> None:
    numbers = f"{where}: the times are numbers from {first:,.10g} to {last:,.10g}"
    if any(low <= first < last <= min(high, first + _MAX_DAYS) for low, high in _DAY_NUMBERS):
        raise InputError(f"{numbers}, like a spreadsheet's day numbers. {_IN_DAYS}")
    if "numbered dates" in stats.topics:
        raise InputError(f"{numbers}, in a column of dates. {_IN_DAYS}")
    if last - first > _MAX_SECONDS:
        raise InputError(f"{numbers}, which as seconds would be {(last - first) / DAY:,.0f} days. {_IN_MS}")
    is_duration = last - first < _MIN_SECONDS and "unsorted offsets" in stats.topics
    if is_duration or first > 1000 * max(last - first, _MIN_SECONDS):
        raise InputError(
            f"{numbers}, so that the log would cover {last - first:,.3g} s of 1970. If they are how long the "
            f"answers took, name the time with --column time=NAME. {_IN_DAYS}"
        )


def _lost_lines(stats: ScanStats) -> Iterator[str]:
    for file, lost in stats.damaged.items():
        if lost > max(_LOST_LINES, _LOST_SHARE * stats.lines[file]):
            yield (
                f"{file}: {lost:,} of {stats.lines[file]:,} lines could not be read. Check that they all "
                "have the same format, and see --log-format, --column and --date-format."
            )
    if stats.skipped[NO_SITE] > _LOST_SHARE * stats.lines.total():
        yield f"{stats.skipped[NO_SITE]:,} of {stats.lines.total():,} lines name no site. Add --site NAME."


def _unused_flags(stats: ScanStats, options: LogOptions) -> Iterator[str]:
    if options.site and not stats.default_sites:
        yield "--site is ignored, as every log names its sites. To override them, add --column site="
    if options.date_format and "date format" not in stats.topics:
        yield "--date-format fits none of the times, which are read without it. Correct it, or leave it out."
    if options.timezone and "zone" not in stats.topics and options.start is options.end is None:
        yield "--timezone has no effect, as the times state their zone or are UTC by their format."
