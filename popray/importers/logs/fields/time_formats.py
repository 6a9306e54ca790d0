"""Reading times in a strftime format, a whole column at once."""

import math
import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Floats
from popray.importers.logs.fields.conversions import map_distinct, to_numbers

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]

_SHORTHANDS = {
    "F": "%Y-%m-%d",
    "T": "%H:%M:%S",
    "X": "%H:%M:%S",
    "R": "%H:%M",
    "D": "%m/%d/%y",
    "r": "%I:%M:%S %p",
}
_TWO_DIGITS, _WORD = r" ?\d\d?", r"[A-Za-z]{3,9}"
_DIRECTIVES = {
    **{"Y": ("year", r"\d{4}"), "y": ("short_year", r"\d\d"), "m": ("month", _TWO_DIGITS)},
    **dict.fromkeys("bBh", ("month_name", _WORD)),
    **dict.fromkeys("de", ("day", _TWO_DIGITS)),
    **dict.fromkeys("HkIl", ("hour", _TWO_DIGITS)),
    **dict.fromkeys("pP", ("half", "[AaPp][Mm]")),
    **dict.fromkeys("zZ", ("zone", r"[-+]\d\d:?(?:\d\d)?|[A-Z]{1,5}")),
    **dict.fromkeys("aA", ("weekday", _WORD)),
    **{"j": ("day_of_year", r"\d{1,3}"), "M": ("minute", _TWO_DIGITS), "S": ("second", _TWO_DIGITS)},
    **{"f": ("fraction", r"\d{1,9}"), "s": ("epoch", r"\d+(?:\.\d+)?")},
}
_DIRECTIVE = re.compile(r"%[-_0EO]?(.?)", re.S)


def escape(text: str) -> str:
    """As a literal in a pattern over bytes or over text."""
    return "".join(f"\\x{ord(mark):02x}" if mark.isascii() and not mark.isalnum() else mark for mark in text)


def time_pattern(format: str, capture: bool = False) -> str | None:
    """None if the format has a directive that is not supported."""
    expanded = _DIRECTIVE.sub(lambda found: _SHORTHANDS.get(found[1], found[0]), format)
    pieces, seen = _DIRECTIVE.split(expanded), set()
    pattern = escape(pieces[0])
    for letter, literal in zip(pieces[1::2], pieces[2::2], strict=True):
        if letter not in _DIRECTIVES and letter not in ("%", "t"):
            return None
        name, cell = _DIRECTIVES.get(letter, ("", "%" if letter == "%" else r"\t"))
        pattern += f"(?P<{name}>{cell})" if capture and name and name not in seen else f"(?:{cell})"
        pattern += escape(literal)
        seen.add(name)
    return pattern


def has_clock(format: str) -> bool:
    return "<hour>" in (time_pattern(format, capture=True) or "")


def read_formatted(stamps: pa.Array, format: str, offset_of: Callable[[str], float]) -> tuple[Floats, Floats]:
    """Seconds since 1970 on the stamps' own clock (NaN if the format does not fit), and `offset_of` zones.

    A fraction of a second and a zone may follow, although the format has none.
    """
    pattern = time_pattern(format, capture=True) or ""
    if "<epoch>" not in pattern and "year>" not in pattern:
        return np.full(len(stamps), math.nan), np.full(len(stamps), math.inf)
    if "<second>" in pattern and "<fraction>" not in pattern:
        pattern += r"(?:[.,](?P<fraction>\d+))?"
    if "<hour>" in pattern and "<zone>" not in pattern:
        pattern += r" ?(?P<zone>Z|UTC|GMT|[-+]\d\d:?\d\d)?"
    parts = pc.extract_regex(stamps, rf"^\[?{pattern}\]?$")
    cells = {field.name: pc.utf8_trim(pc.struct_field(parts, field.name), " ") for field in parts.type}

    def number(name: str, default: float) -> Floats:
        return to_numbers(cells[name]) if name in cells else np.full(len(stamps), float(default))

    if "epoch" in cells:
        return number("epoch", 0), np.zeros(len(stamps))
    year = number("year", 0) if "year" in cells else (number("short_year", 0) + 31) % 100 + 1969
    month = map_distinct(cells["month_name"], _month_number) if "month_name" in cells else number("month", 1)
    hour, minute, second = number("hour", 0), number("minute", 0), number("second", 0)
    if "half" in cells:
        hour = hour % 12 + map_distinct(cells["half"], lambda word: 12 * (word.upper() == "PM"))
    if "fraction" in cells:
        second = second + to_numbers(pc.binary_join_element_wise("0.", cells["fraction"], "0", ""))
    days = _days_since_1970(year, month, number("day", 1)) + number("day_of_year", 1) - 1
    offset = map_distinct(cells["zone"], offset_of) if "zone" in cells else np.full(len(stamps), math.inf)
    return 86_400 * days + seconds_of_day(hour, minute, second), offset


def seconds_of_day(hour: Floats, minute: Floats, second: Floats) -> Floats:
    """NaN where that is no time of day."""
    return np.where((hour < 24) & (minute < 60) & (second < 61), 3600 * hour + 60 * minute + second, math.nan)


def _month_number(name: str) -> float:
    return MONTHS.index(name[:3].lower()) + 1 if name[:3].lower() in MONTHS else math.nan


def _days_since_1970(year: Floats, month: Floats, day: Floats) -> Floats:
    is_valid = (year >= 1970) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(is_valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64)
    first, following = (
        each.astype("M8[M]").astype("M8[D]").astype(np.int64) for each in (months, months + 1)
    )
    return np.where(is_valid & (day <= following - first), first + day - 1, math.nan)
