"""Times as logs write them, turned into whole seconds since 1970 in UTC."""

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
from popray.importers.logs.fields.conversions import NO_TEXT, by_value, flags, numbers, text

_EPOCH = datetime(1970, 1, 1)
_LATEST = (datetime(2200, 1, 1) - _EPOCH).total_seconds()
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_STAMP = (
    r"^\[?(?P<date>.{6,30}?)"
    r"(?:,?[T :_](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?P<zone>[^\]]*))?\]?$"
)
# No form with the day and month as numbers between slashes: which comes first is for the user to say.
_DATES = ("%Y-%m-%d", "%d/%m/%Y", "%Y/%m/%d", "%d.%m.%Y", "%d-%m-%Y", "%d %m %Y")
_BY_NAME = ("%d/%m/%Y", "%d-%m-%Y", "%d %m %Y")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?):?([0-5]\d)?(?: [A-Z]{3,5})?")


class Times(NamedTuple):
    seconds: Floats  # NaN where unreadable
    zoneless: bool  # some stated no zone
    counted: bool  # some were plain numbers, too small to count from 1970


def read_times(cells: pa.Array, zone: tzinfo, date_format: str | None = None) -> Times:
    """`zone` is that of the times which state none."""
    kind, numeric = cells.type, np.zeros(len(cells), np.bool_)
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        seconds = numbers(cells.view(pa.int64())) / _PER_SECOND[kind.unit]
        local = np.full(len(cells), pa.types.is_timestamp(kind) and kind.tz is None)
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind):
        seconds, local, numeric = _from_numbers(numbers(cells)), numeric, ~numeric
    else:
        coded = text(cells).fill_null("").dictionary_encode()
        rows = coded.indices.to_numpy()
        seconds, local, numeric = (each[rows] for each in _from_text(coded.dictionary, date_format))
    seconds = np.where((seconds >= 0) & (seconds < _LATEST), np.floor(seconds), np.nan)
    local = local & ~np.isnan(seconds)
    if zone is not UTC:
        seconds[local] -= _offsets(seconds[local], zone)
    return Times(seconds, bool(local.any()), bool((numeric & (seconds < 1e8)).any()))


def dated(date: pa.Array, time: pa.Array) -> pa.Array:
    """One column from two, where the second holds only the time of day."""
    if pa.types.is_timestamp(time.type):
        return time
    date, time = text(date), text(time)
    is_clock = pc.match_substring_regex(time, r"^\d\d?:")
    # Beside a full date and time, `time` is how long the answer took.
    other = pc.if_else(pc.match_substring(date, ":").fill_null(False), date, time)
    day = pc.replace_substring(date, " 00:00:00", "")  # as spreadsheets and data frames save a date
    return pc.if_else(is_clock, pc.binary_join_element_wise(pc.utf8_rtrim(day, " "), time, " "), other)


def fixed_zone(name: str) -> tzinfo | None:
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    found = _OFFSET.fullmatch(name)
    if not found or int(found[2]) > 14:
        return None
    return timezone(int(f"{found[1]}1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0)))


def iso(seconds: float) -> str:
    return (_EPOCH + timedelta(seconds=float(seconds))).isoformat() + "Z"


def _from_numbers(values: Floats) -> Floats:
    """Seconds, or milli-, micro- or nanoseconds: since 1973 no two of these have given the same number."""
    return values / np.select([values < 1e11, values < 1e14, values < 1e17], [1, 1e3, 1e6], 1e9)


def _from_text(stamps: pa.Array, date_format: str | None) -> tuple[Floats, Flags, Flags]:
    """The seconds, which of them are in local time, and which were numbers."""
    is_number = pc.match_substring_regex(stamps, r"^\d+([.,]\d*)?([eE]\+?\d\d?)?$")
    numeric = flags(is_number)
    parts = pc.extract_regex(pc.if_else(is_number, NO_TEXT, stamps), _STAMP)
    hour, minute, second = (
        numbers(pc.struct_field(parts, name), empty=0) for name in ("hour", "minute", "second")
    )
    zone = pc.struct_field(parts, "zone")
    afternoon = by_value(zone, lambda word: {"AM": 0, "PM": 12}.get(word[:2].upper(), math.nan))
    hour = np.where(np.isnan(afternoon), hour, hour % 12 + afternoon)
    clock = np.where((hour < 24) & (minute < 60) & (second < 61), 3600 * hour + 60 * minute + second, np.nan)
    offset = by_value(zone, _stated_offset)
    local = np.isinf(offset) & ~numeric
    day = by_value(pc.struct_field(parts, "date"), lambda date: _midnight(date, date_format))
    seconds = day + clock - np.where(np.isinf(offset), 0, offset)
    seconds[numeric] = _from_numbers(numbers(pc.replace_substring(stamps.filter(is_number), ",", ".")))
    return seconds, local, numeric


def _stated_offset(words: str) -> float:
    """Infinite if none is stated. NaN for a name such as CST, which means different things."""
    name = re.sub(r"(?i)^[AP]M", "", words).strip()
    if not name:
        return math.inf
    zone = fixed_zone(name)
    return math.nan if zone is None else _EPOCH.replace(tzinfo=zone).utcoffset().total_seconds()  # type: ignore[union-attr]


@lru_cache(4096)
def _midnight(date: str, date_format: str | None) -> float:
    # Month names are looked up here, because strptime would expect those of the user's language.
    plain, named = re.subn(
        "|".join(_MONTHS),
        lambda found: str(_MONTHS.index(found[0]) + 1),
        re.sub(r"^\w{3}, ", "", date).lower(),
    )
    tries = [(plain, form) for form in _DATES if (form in _BY_NAME) == bool(named)]
    for value, form in [(date, date_format), *tries] if date_format else tries:
        with suppress(ValueError):
            return (datetime.strptime(value, form).replace(tzinfo=None) - _EPOCH).total_seconds()
    return math.nan


def _offsets(local: Floats, zone: tzinfo) -> Floats:
    quarters, rows = np.unique(local // 900, return_inverse=True)  # clocks change on the quarter hour
    offsets = [zone.utcoffset(_EPOCH + timedelta(seconds=900 * quarter)) for quarter in quarters.tolist()]
    return np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])[rows]
