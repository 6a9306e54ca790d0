"""Parsing the timestamps of logs into Unix time, in whole seconds."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Floats
from popray.importers.logs.fields.conversions import map_distinct, to_numbers, to_text
from popray.importers.logs.fields.time_formats import MONTHS, has_clock, read_formatted, seconds_of_day
from popray.io.text.numbers import NULL_TEXT, as_flags

DAY_NUMBERS = "days"  # the --date-format for numbers that count days
_EPOCH = datetime(1970, 1, 1)
_LATEST = (datetime(2200, 1, 1) - _EPOCH).total_seconds()
# 1 January 1970, as a Julian day and as a spreadsheet's day number.
_JULIAN_1970, _SPREADSHEET_1970 = 2_440_587.5, 25_569
_COMPACT_DATE = re.compile(r"(199|20\d)\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")
_ISO_TYPE = pa.timestamp("ns", "UTC")
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_TIMESTAMP = (
    r"^\[?(?P<date>.{6,30}?)"
    r"(?:,?[T :_](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<zone>[^\]]*))?\]?$"
)
# A date such as 02/03/2026 is ambiguous, and needs --date-format. The formats in _MONTH_NAME_FORMATS are
# therefore tried only where the month was a name, as in 02/Mar/2026.
_DATE_FORMATS = ("%Y-%m-%d", "%d/%m/%Y", "%Y/%m/%d", "%d.%m.%Y", "%d-%m-%Y", "%d %m %Y")
_MONTH_NAME_FORMATS = ("%d/%m/%Y", "%d-%m-%Y", "%d %m %Y")
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?):?([0-5]\d)?(?: [A-Z]{3,5})?")


class ParsedTimes(NamedTuple):
    seconds: Floats  # whole ones; NaN where unreadable
    fraction: Floats  # of a second, beyond those
    any_without_zone: bool  # some timestamp stated no time zone
    is_relative: Flags  # a number too small to be Unix time, such as an offset in a trace
    any_formatted: bool  # the date format fitted some


def read_times(cells: pa.Array, zone: tzinfo, date_format: str | None = None) -> ParsedTimes:
    """`zone` applies to the timestamps that state none."""
    if not date_format:
        cells = _as_timestamps_if_iso(cells)
    kind, nowhere = cells.type, np.zeros(len(cells), np.bool_)
    is_numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind)
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        ticks, per_second = cells.view(pa.int64()), _PER_SECOND[kind.unit]
        # Divided as integers, because nanoseconds would not fit a float.
        whole, rest = np.divmod(ticks.fill_null(-1).to_numpy(), per_second)
        seconds = whole + np.minimum(rest / per_second, 1 - 1e-6)
        local = np.full(len(cells), pa.types.is_timestamp(kind) and kind.tz is None)
        numeric = formatted = nowhere
    elif is_numeric and not date_format and not _COMPACT_DATE.fullmatch(_first_number(cells)):
        seconds, local, numeric, formatted = _from_numbers(to_numbers(cells)), nowhere, ~nowhere, nowhere
    else:
        coded = to_text(_as_integers(cells)).fill_null("").dictionary_encode()
        rows = coded.indices.to_numpy()
        seconds, local, numeric, formatted = (
            each[rows] for each in _from_text(coded.dictionary, date_format)
        )
    fraction, seconds = np.modf(np.where((seconds >= 0) & (seconds < _LATEST), seconds, np.nan))
    local = local & ~np.isnan(seconds)
    if zone is not UTC:
        seconds[local] -= _utc_offsets(seconds[local], zone)
    return ParsedTimes(seconds, fraction, bool(local.any()), numeric & (seconds < 1e8), bool(formatted.any()))


def join_date_and_time(date: pa.Array, time: pa.Array, date_format: str | None) -> pa.Array:
    """Join a date column and a time-of-day column into timestamps."""
    if pa.types.is_timestamp(time.type):
        return time
    date, time = to_text(date), to_text(time)
    is_clock = pc.match_substring_regex(time, r"^\d\d?:" + r"|^\d{4,6}$" * has_clock(date_format or ""))
    # If `date` is a full timestamp, `time` is probably the response time, so ignore it.
    other = pc.if_else(pc.match_substring(date, ":").fill_null(False), date, time)
    day = pc.replace_substring(date, " 00:00:00", "")  # spreadsheets and data frames add this to a date
    return pc.if_else(is_clock, pc.binary_join_element_wise(pc.utf8_rtrim(day, " "), time, " "), other)


def fixed_zone(name: str) -> tzinfo | None:
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    found = _OFFSET.fullmatch(name)
    if not found or int(found[2]) > 14:
        return None
    return timezone(int(f"{found[1]}1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0)))


def iso_utc(seconds: float) -> str:
    return (_EPOCH + timedelta(seconds=float(seconds))).isoformat() + "Z"


def _from_numbers(values: Floats) -> Floats:
    """Infer seconds, milli-, micro- or nanoseconds from the magnitude, which is unambiguous after 1973."""
    return values / np.select([values < 1e11, values < 1e14, values < 1e17], [1, 1e3, 1e6], 1e9)


def _as_timestamps_if_iso(cells: pa.Array) -> pa.Array:
    """Arrow's own parser is the fastest, but takes only a whole column of ISO times with zones."""
    if pa.types.is_string(cells.type) or pa.types.is_binary(cells.type):
        with suppress(pa.ArrowInvalid):
            cells[:1].cast(pa.string()).cast(_ISO_TYPE)  # failing on every cell would be slow
            return cells.cast(pa.string()).cast(_ISO_TYPE)
    return cells


def _first_number(cells: pa.Array) -> str:
    first = cells[:100].drop_null()
    return str(first[0].as_py()).removesuffix(".0") if len(first) else ""


def _as_integers(cells: pa.Array) -> pa.Array:
    """So that the digits of a float are not written with an exponent."""
    if pa.types.is_floating(cells.type):
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.int64())
    return cells


def _from_text(stamps: pa.Array, date_format: str | None) -> tuple[Floats, Flags, Flags, Flags]:
    """Return the seconds, and masks of those in local time, that were numbers, and that fitted the format."""
    if date_format == DAY_NUMBERS:
        days = to_numbers(pc.replace_substring(stamps, ",", "."))
        epoch = np.select(
            [days >= _JULIAN_1970, days >= _SPREADSHEET_1970], [_JULIAN_1970, _SPREADSHEET_1970]
        )
        seconds = (86_400 * (days - epoch)).round(3)
        offset = np.full(len(stamps), math.inf)
    else:
        seconds, offset = read_formatted(stamps, date_format or _compact_format(stamps), _stated_offset)
    local, numeric = np.isinf(offset), np.zeros(len(stamps), np.bool_)
    seconds -= np.where(local, 0, offset)
    formatted = ~np.isnan(seconds)
    if (rest := ~formatted).any():
        found = _from_usual_forms(stamps.filter(rest), None if date_format == DAY_NUMBERS else date_format)
        seconds[rest], local[rest], numeric[rest], formatted[rest] = found
    return seconds, local, numeric, formatted


def _compact_format(stamps: pa.Array) -> str:
    """The format of stamps such as 20260301 or 20260301120000, if the first ones are all like that."""
    first = [stamp for stamp in stamps[:100].to_pylist() if stamp]
    if len(set(map(len, first))) != 1 or not all(map(_COMPACT_DATE.fullmatch, first)):
        return ""
    return "%Y%m%d%H%M%S"[: len(first[0]) - 2]


def _from_usual_forms(stamps: pa.Array, date_format: str | None) -> tuple[Floats, Flags, Flags, Flags]:
    """Here the format is that of the date alone."""
    is_number = pc.match_substring_regex(stamps, r"^\d+([.,]\d*)?([eE]\+?\d\d?)?$")
    numeric = as_flags(is_number)
    parts = pc.extract_regex(pc.if_else(is_number, NULL_TEXT, stamps), _TIMESTAMP)
    hour, minute, second = (
        to_numbers(pc.replace_substring(pc.struct_field(parts, name), ",", "."), empty=0)
        for name in ("hour", "minute", "second")
    )
    zone = pc.struct_field(parts, "zone")
    afternoon = map_distinct(zone, lambda word: {"AM": 0, "PM": 12}.get(word[:2].upper(), math.nan))
    hour = np.where(np.isnan(afternoon), hour, hour % 12 + afternoon)
    clock = seconds_of_day(hour, minute, second)
    offset = map_distinct(zone, _stated_offset)
    local = np.isinf(offset) & ~numeric
    dates = pc.struct_field(parts, "date")
    given = map_distinct(dates, lambda date: _parsed_date(date, date_format))
    day = np.where(np.isnan(given), map_distinct(dates, _midnight), given)
    seconds = day + clock - np.where(np.isinf(offset), 0, offset)
    seconds[numeric] = _from_numbers(to_numbers(pc.replace_substring(stamps.filter(is_number), ",", ".")))
    return seconds, local, numeric, ~np.isnan(given)


def _stated_offset(words: str) -> float:
    """Seconds ahead of UTC: infinity if no zone is stated, and NaN for an ambiguous name such as CST."""
    name = re.sub(r"(?i)^[AP]M", "", words).strip()
    if not name:
        return math.inf
    zone = fixed_zone(name)
    return math.nan if zone is None else _EPOCH.replace(tzinfo=zone).utcoffset().total_seconds()  # type: ignore[union-attr]


@lru_cache(4096)
def _midnight(date: str) -> float:
    # Replace month names by numbers first, because strptime would expect the locale's language.
    plain, month_names = re.subn(
        "|".join(MONTHS),
        lambda found: str(MONTHS.index(found[0]) + 1),
        re.sub(r"^\w{3}, ", "", date).lower(),
    )
    formats = (format for format in _DATE_FORMATS if (format in _MONTH_NAME_FORMATS) == bool(month_names))
    return next((day for format in formats if not math.isnan(day := _parsed_date(plain, format))), math.nan)


def _parsed_date(date: str, format: str | None) -> float:
    with suppress(ValueError, re.error):
        if format:
            return (datetime.strptime(date, format).replace(tzinfo=None) - _EPOCH).total_seconds()
    return math.nan


def _utc_offsets(local: Floats, zone: tzinfo) -> Floats:
    quarters, rows = np.unique(local // 900, return_inverse=True)  # clocks change on the quarter hour
    offsets = [zone.utcoffset(_EPOCH + timedelta(seconds=900 * quarter)) for quarter in quarters.tolist()]
    return np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])[rows]
