"""What a scan of the logs may have misread: refused where it is almost certain, and otherwise warned of."""

from collections.abc import Iterator

from popray.errors import InputError
from popray.importers.airports import airport_coordinates
from popray.importers.logs.demand.line_filter import NO_SITE
from popray.importers.logs.demand.scan import ScanStats
from popray.importers.logs.fields.timestamps import DAY_NUMBERS, iso_utc
from popray.importers.logs.options import LogOptions
from popray.io.input_errors import warn
from popray.io.text.names import quoted_list

_WARNING_SHARE = 0.05  # of the lines, that are unreadable or have no site
# Ranges in which a number may be a date: days since 1970 or 1900, and Julian day numbers.
_DAY_NUMBERS = ((10_000, 73_050), (2_450_000, 2_490_000))
_UNLIKELY_YEARS = ((1974, 1990), (2100, 2200))  # earlier times are offsets in a trace
_MAX_DAYS = 1100  # numbers with a wider span are read as seconds, since few logs cover over three years
_MIN_SECONDS = 60
_MANY_SITES = 10
_IN_DAYS = f"If they count days, add --date-format {DAY_NUMBERS}; if seconds, --date-format %s."


def check_scan(stats: ScanStats, options: LogOptions, where: str) -> None:
    if stats.relative_times:
        _check_small_numbers(min(stats.relative_times), max(stats.relative_times), stats, where)
    busiest_year = int(iso_utc(3600 * stats.hours.most_common(1)[0][0])[:4])
    if any(low <= busiest_year <= high for low, high in _UNLIKELY_YEARS):
        warn(f"{where}: the log is read as being from {busiest_year}. If not, convert its times to ISO 8601.")
    for message in (*_lost_lines(stats), *_unused_flags(stats, options)):
        warn(message)
    unplaced = [site for site in sorted(stats.default_sites) if not airport_coordinates(site)]
    if len(unplaced) >= _MANY_SITES and 2 * len(unplaced) > len(stats.lines):
        warn(
            f"the names of the files give the sites {quoted_list(unplaced)}. If they are one site, add "
            "--site NAME."
        )


def _check_small_numbers(first: float, last: float, stats: ScanStats, where: str) -> None:
    numbers = f"{where}: the times are numbers from {first:,.10g} to {last:,.10g}"
    if any(low <= first < last <= min(high, first + _MAX_DAYS) for low, high in _DAY_NUMBERS):
        raise InputError(f"{numbers}, like a spreadsheet's day numbers. {_IN_DAYS}")
    if "numbered dates" in stats.defaulted:
        raise InputError(f"{numbers}, in a column of dates. {_IN_DAYS}")
    if 0 < last - first < _MIN_SECONDS or first > 100 * max(last - first, _MIN_SECONDS):
        warn(
            f"{numbers}, which are read as seconds, so that the log covers {last - first:,.3g} s of 1970. If "
            f"they are how long the answers took, name the time with --column time=NAME. {_IN_DAYS}"
        )


def _lost_lines(stats: ScanStats) -> Iterator[str]:
    for file in stats.truncated_files[:5]:
        yield f"{file} is cut short or damaged, so only its first part was read. Fetch it again."
    damaged = [file for file, lines in stats.damaged.items() if lines > _WARNING_SHARE * stats.lines[file]]
    for file in damaged[:5]:
        yield (
            f"{file}: {stats.damaged[file]:,} of {stats.lines[file]:,} lines could not be read. Check that "
            "they all have the same format, and see --log-format, --column and --date-format."
        )
    if ignored := list(stats.ignored_files):
        yield f"ignored {quoted_list(ignored)}: unknown format. Import one by itself to see why."
    if stats.skipped[NO_SITE] > _WARNING_SHARE * stats.lines.total():
        yield (
            f"{stats.skipped[NO_SITE]:,} of {stats.lines.total():,} lines name no site, and are left out. "
            "To put every line at one site, add --column site= and --site NAME."
        )


def _unused_flags(stats: ScanStats, options: LogOptions) -> Iterator[str]:
    if options.site and not stats.default_sites:
        yield "--site is ignored, as every log names its sites. To override them, add --column site="
    if options.date_format and "date format" not in stats.defaulted:
        yield "--date-format fits none of the times, which are read without it. Correct it, or leave it out."
    if options.timezone and "zone" not in stats.defaulted and options.start is options.end is None:
        yield "--timezone has no effect, as the times state their zone or are UTC by their format."
    if not any(stats.formats.values()) and (
        unused := [field for field, name in options.columns.items() if name]
    ):
        yield f"--column has no effect on {quoted_list(unused)}, which this format lacks. See --log-format."
