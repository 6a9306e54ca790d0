"""Reading the times of logs as Unix time."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Floats
from popray.common.sql import literal, select
from popray.importers.logs.fields.conversions import to_numbers, to_text
from popray.importers.logs.kernels import text_bytes

DAY_NUMBERS = "days"  # the --date-format for numbers that count days
_EPOCH = datetime(1970, 1, 1)
_LATEST = (datetime(2200, 1, 1) - _EPOCH).total_seconds()
# 1 January 1970, as a Julian day and as a spreadsheet's day number.
_JULIAN_1970, _SPREADSHEET_1970 = 2_440_587.5, 25_569
_COMPACT_DATE = re.compile(r"(199|20\d)\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?):?([0-5]\d)?")
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_SHORTHANDS = {"F": "%Y-%m-%d", "T": "%H:%M:%S", "X": "%H:%M:%S", "R": "%H:%M", "D": "%m/%d/%y", "t": "\t"}
_SHORTHANDS |= {"r": "%I:%M:%S %p", "e": "%d", "k": "%H", "l": "%I", "h": "%b", "P": "%p", "Z": "%z"}
DIRECTIVES = "YymbBdHIpzaAjMSfs%"
# A date such as 02/03/2026 is ambiguous, and needs --date-format.
_DATES = ("%Y-%m-%d", "%d/%b/%Y", "%Y/%m/%d", "%d.%m.%Y", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%b %d %Y")
_CLOCKS = (" %H:%M:%S", " %H:%M:%S.%n", " %H:%M", " %I:%M:%S %p", " %I:%M:%S.%n %p", " %I:%M %p", "")
# Applied in turn to the spellings that are not those of most servers, so that few formats remain.
_TIDYING = (
    (r"^\[|\]$|^\pL{3}, ", ""),
    (r"(:\d\d),(\d)", r"\1.\2"),
    (r"^([^:]*?\d),?[T :_](\d\d?:\d\d)", r"\1 \2"),
    (r"(\d)([APap][Mm])", r"\1 \2"),
    (r" ?(?:Z|UTC|GMT)$", "+00"),
    (r"(:\d\d(?:\.\d+)?|[Mm]) ?(?:UTC|GMT)?([-+])0?(\d)(:?\d\d)?(?: [A-Z]{3,5})?$", r"\1 \20\3\4"),
    (r"(:\d\d(?:\.\d+)?|[Mm]) ?(?:UTC|GMT)?([-+]1\d(?::?\d\d)?)(?: [A-Z]{3,5})?$", r"\1 \2"),
)


class ParsedTimes(NamedTuple):
    seconds: Floats  # NaN where unreadable
    any_without_zone: bool  # some timestamp stated no time zone
    is_relative: Flags  # a number too small to be Unix time, such as an offset in a trace
    any_formatted: bool  # the date format fitted some


def read_times(
    cells: pa.Array, zone: tzinfo, date_format: str | None = None, unit: float | None = None
) -> ParsedTimes:
    """`zone` applies to the timestamps that state none, and `unit`, in seconds, to numbers that are small."""
    cells, nowhere = cells if date_format else _as_machine_values(cells), np.zeros(len(cells), np.bool_)
    kind, is_formatted = cells.type, False
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        seconds = cells.view(pa.int64()).fill_null(-1).to_numpy() / _PER_SECOND[kind.unit]
        local, numeric = nowhere | (pa.types.is_timestamp(kind) and kind.tz is None), nowhere
    elif not date_format and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        seconds, local, numeric = _from_numbers(to_numbers(cells), unit), nowhere, ~nowhere
    else:
        with suppress(pa.ArrowInvalid):  # so that the digits of a float are not written with an exponent
            cells = cells.cast(pa.int64()) if pa.types.is_floating(kind) else cells
        cells, past_the_hour = _on_the_hour(to_text(cells).fill_null(""))
        coded = cells.dictionary_encode()
        *distinct, is_formatted = _from_text(coded.dictionary, date_format, unit)
        seconds, local, numeric = (each[coded.indices.to_numpy()] for each in distinct)
        seconds += past_the_hour
    seconds = np.where((seconds >= 0) & (seconds < _LATEST), seconds, np.nan)
    local = local & ~np.isnan(seconds)
    if zone is not UTC:
        quarters, rows = np.unique(seconds[local] // 900, return_inverse=True)  # clocks change on those
        offsets = [zone.utcoffset(_EPOCH + timedelta(seconds=900 * each)) for each in quarters.tolist()]
        seconds[local] -= np.array([(offset or timedelta()).total_seconds() for offset in offsets])[rows]
    return ParsedTimes(seconds, bool(local.any()), numeric & (seconds < 1e8), is_formatted)


def join_date_and_time(date: pa.Array, time: pa.Array, date_format: str | None) -> pa.Array:
    """Join a date column and a time-of-day column into timestamps."""
    if pa.types.is_timestamp(time.type):
        return time
    date, time = to_text(date), to_text(time)
    if [pc.max(pc.binary_length(cells)).as_py() for cells in (date, time)] == [10, 8] and ":" in str(time[0]):
        return pc.binary_join_element_wise(date, time, " ")
    is_clock = pc.match_substring_regex(
        time, r"^\d\d?:" + r"|^\d{4,6}$" * ("%H" in expanded(date_format or ""))
    )
    # If `date` is a full timestamp, `time` is probably the response time, so ignore it.
    other = pc.if_else(pc.match_substring(date, ":").fill_null(False), date, time)
    day = pc.replace_substring_regex(date, "[T ]00:00:00| $", "")  # as spreadsheets add to a date
    return pc.if_else(is_clock, pc.binary_join_element_wise(day, time, " "), other)


def expanded(format: str) -> str:
    """A strftime format with only the `DIRECTIVES`, if it is valid."""
    return re.sub(r"%[-_0EO]?(.)", lambda found: _SHORTHANDS.get(found[1], f"%{found[1]}"), format)


def is_time_format(format: str) -> bool:
    return format.isprintable() and "%" not in re.sub(f"%[{DIRECTIVES}]", "", expanded(format))


def fixed_zone(name: str) -> tzinfo | None:
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    found = _OFFSET.fullmatch(name)
    if not found or int(found[2]) > 14:
        return None
    return timezone(int(f"{found[1]}1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0)))


def iso_utc(seconds: float) -> str:
    return (_EPOCH + timedelta(seconds=float(seconds))).isoformat() + "Z"


def _from_numbers(values: Floats, unit: float | None) -> Floats:
    """After 1973, the magnitude of a Unix time shows its unit."""
    per_second = np.select([values < 1e11, values < 1e14, values < 1e17], [1, 1e3, 1e6], 1e9)
    return values / (per_second if unit is None else np.where(values * unit < 1e8, 1 / unit, per_second))


def _as_machine_values(cells: pa.Array) -> pa.Array:
    """A whole column of Unix times or ISO times, which Arrow reads fastest. Any other stays as it is."""
    first = cells[:100].drop_null()[:1]
    if not len(first) or _COMPACT_DATE.fullmatch(str(first[0]).removesuffix(".0")):
        return cells.cast(pa.int64(), safe=False).cast(pa.string()) if cells.type != pa.string() else cells
    for kind in (pa.int64(), pa.float64(), pa.timestamp("ns", "UTC"), pa.timestamp("ns")):
        with suppress(pa.ArrowInvalid):
            if cells.type == pa.string() and first.cast(kind):  # failing on every cell would be slow
                return cells.cast(kind)
    return cells


def _on_the_hour(stamps: pa.Array) -> tuple[pa.Array, Floats | float]:
    """If all have minutes and seconds in the same place, take those out, which leaves few to parse."""
    found = len(stamps) and re.search(r"\d:(\d\d:\d\d)(?![:\d])", first := stamps[0].as_py())
    if found and first.isascii() and pc.all(pc.equal(pc.binary_length(stamps), len(first))).as_py():
        marks = text_bytes(stamps).reshape(len(stamps), -1)
        clock = marks[:, slice(*found.span(1))] - np.frombuffer(b"00:00", np.uint8)
        if (clock <= [5, 9, 0, 5, 9]).all():
            return pc.binary_replace_slice(stamps, *found.span(1), "00:00"), clock @ [600.0, 60, 0, 10, 1]
    return stamps, 0.0


def _from_text(stamps: pa.Array, format: str | None, unit: float | None) -> tuple[Floats, Flags, Flags, bool]:
    """The seconds, which are local time and which were numbers, and whether the format fitted any."""
    seconds, local = np.full(len(stamps), np.nan), np.zeros(len(stamps), np.bool_)

    def parse(formats: tuple[str, ...], is_tidied: bool) -> None:
        for has_zone in (True, False):
            listed = [literal(each) for each in formats if ("%z" in each) == has_zone]
            if listed and len(rows := np.flatnonzero(np.isnan(seconds))):
                left = stamps.take(rows)
                for pattern, replacement in _TIDYING * is_tidied:
                    left = pc.replace_substring_regex(left, pattern, replacement)
                (found,) = select(f"epoch(try_strptime(stamp, [{', '.join(listed)}]))", stamp=left)
                seconds[rows] = found.to_numpy(zero_copy_only=False)
                local[rows] = (not has_zone) & ~np.isnan(seconds[rows])

    def as_numbers(rows: Flags) -> Floats:
        return to_numbers(pc.replace_substring(stamps.filter(rows), ",", "."))

    if format in (DAY_NUMBERS, "%s"):
        seconds[:], local[:] = as_numbers(~local), format == DAY_NUMBERS
        if format == DAY_NUMBERS:
            epochs = _JULIAN_1970, _SPREADSHEET_1970
            seconds[:] = (86_400 * (seconds - np.select([seconds >= day for day in epochs], epochs))).round(3)
    elif format or _COMPACT_DATE.fullmatch(first := max(stamps[:2].to_pylist(), default="")):
        given = expanded(format or "%Y%m%d%H%M%S"[: len(first) - 2]).replace("%f", "%n")
        parse((given, f"{given}.%n") if given.endswith("%S") else (given,), False)
        parse(_with_clocks(re.sub("[T:_]%H", " %H", given).replace("%z", "").strip()), True)
    is_formatted = not np.isnan(seconds).all()
    parse(("%d/%b/%Y:%H:%M:%S %z",), False)
    numeric = np.isnan(seconds)
    seconds[numeric] = _from_numbers(as_numbers(numeric), unit)
    numeric &= ~np.isnan(seconds)
    parse(_with_clocks(*_DATES), True)
    return seconds, local, numeric, is_formatted


@cache
def _with_clocks(*dates: str) -> tuple[str, ...]:
    """A date may be followed by a time of day, and that by a fraction of a second and a zone."""
    return tuple(
        date + clock + zone
        for date, zone in product(dates, ("", " %z"))
        for clock in (("", ".%n") if re.search("%[HI]", date) else _CLOCKS)
    )
