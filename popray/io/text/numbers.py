"""Parsing numbers in any locale: a decimal point or comma, and optional thousands separators.

A "mark" is a point or a comma. `1,234` is ambiguous by itself, so the file's other cells decide: if one of
them is `0,5`, the comma marks decimals.
"""

import re
from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Floats

MISSING_VALUES = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "?", "*"]

_OTHER_MARK = {".": ",", ",": "."}
_GROUP_SEPARATOR = "[ \u00a0\u2009\u202f'’]"
_SPACED = rf"^[+-]?[1-9][0-9]{{0,2}}({_GROUP_SEPARATOR}[0-9]{{3}})+([.,][0-9]+)?$"
_EXPONENT = "([eE][+-]?[0-9]+)?"
_PLAIN = rf"(?i)^-?(([0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}|inf|infinity|nan)$"
_LEADING_GROUP = "[1-9][0-9]{0,2}"
_AMBIGUOUS = {mark: f"^[+-]?{_LEADING_GROUP}[{mark}][0-9]{{3}}$" for mark in _OTHER_MARK}
_GROUPED = {
    mark: f"^[+-]?{_LEADING_GROUP}([{mark}][0-9]{{3}})+([{other}][0-9]+)?$"
    for mark, other in _OTHER_MARK.items()
}
_DECIMAL = {
    mark: f"^[+-]?([0-9]*|{_LEADING_GROUP}([{other}][0-9]{{3}})+)[{mark}][0-9]+{_EXPONENT}$"
    for mark, other in _OTHER_MARK.items()
}
_ANY_NUMBER = re.compile(
    "|".join([rf"^[+-]?([0-9]+\.?{_EXPONENT}|inf)$", *_GROUPED.values(), *_DECIMAL.values()])
)
NULL_TEXT = pa.nulls(1, pa.string())[0]  # pa.scalar would load pandas


class ParsedNumbers(NamedTuple):
    values: Floats  # NaN where a cell is empty, unreadable or ambiguous
    given: Flags  # the cell is not empty
    unreadable: Flags
    ambiguous: Flags
    guessed: Flags  # ambiguous, but read in the far likelier way; callers warn about these


class _MarkMeaning(NamedTuple):
    """What a mark means in an ambiguous number such as 1.234 or 1,234."""

    role: Literal["decimal", "thousands", "unknown"]
    is_guess: bool = False


def is_number(cell: str) -> bool:
    return bool(_ANY_NUMBER.match(cell.strip().replace("−", "-")))


def read_numbers(
    columns: Mapping[str, pa.Array], delimiter: str = ",", below_thousand: Collection[str] = ()
) -> dict[str, ParsedNumbers]:
    """Parse all of a file's numeric columns together, so that unambiguous cells decide the ambiguous.

    `below_thousand` names the columns, such as latitudes, in which a mark cannot separate thousands.
    """
    plain = {name: _try_cast(cells) for name, cells in columns.items()}
    if delimiter not in ";\t" and all(values is not None for values in plain.values()):
        return {name: from_numeric_array(values) for name, values in plain.items()}
    cleaned = {name: _cleaned(cells) if plain[name] is None else cells for name, cells in columns.items()}
    usage = {
        (name, mark): _MarkUsage.of(cleaned[name], mark, name in below_thousand)
        for name in cleaned
        for mark in _OTHER_MARK
    }
    decimals = {mark for (_, mark), cells in usage.items() if cells.decimal.any()}
    thousands = {mark for (_, mark), cells in usage.items() if cells.grouped.any()}
    meanings = {mark: _infer_meaning(mark, decimals, thousands, delimiter) for mark in _OTHER_MARK}
    return {
        name: _parse_column(cells, {mark: usage[name, mark] for mark in _OTHER_MARK}, meanings)
        for name, cells in cleaned.items()
    }


def from_numeric_array(numbers: pa.Array) -> ParsedNumbers:
    """Wrap a column that is already numeric, and so has no unreadable or ambiguous cells."""
    values = pc.cast(numbers, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    all_false = np.zeros(len(numbers), bool)
    return ParsedNumbers(values, as_flags(numbers.is_valid()), all_false, all_false, all_false)


def describe_ambiguity(cell: object, read_as: float | None = None) -> str:
    """The end of a message about an ambiguous cell, beginning "which is ambiguous"."""
    text = str(cell).strip()
    mark = "," if "," in text else "."
    taken = "" if read_as is None else f" It is read as {read_as:g}."
    return (
        f"which is ambiguous: the {'comma' if mark == ',' else 'point'} may mark decimals or thousands."
        f"{taken} Write {text.replace(mark, '')} for thousands, or {text}0 for decimals."
    )


def as_flags(array: pa.Array) -> Flags:
    return (array.fill_null(False) if array.null_count else array).to_numpy(zero_copy_only=False)


def missing_as_null(cells: pa.Array) -> pa.Array:
    is_missing = pc.is_in(pc.utf8_lower(cells), pa.array(MISSING_VALUES))
    return pc.if_else(is_missing, NULL_TEXT, cells)


def empty_as_null(text: pa.Array) -> pa.Array:
    empty = pc.equal(text, "")
    return pc.if_else(empty, NULL_TEXT, text) if pc.any(empty).as_py() else text


class _MarkUsage(NamedTuple):
    """Masks of the cells in which a mark separates decimals (0,5), thousands (1,234,567) or either."""

    decimal: Flags
    grouped: Flags
    either: Flags

    @classmethod
    def of(cls, cells: pa.Array, mark: str, below_thousand: bool) -> "_MarkUsage":
        decimal, grouped, either = np.zeros((3, len(cells)), bool)
        has = as_flags(pc.match_substring(cells, mark))
        some = cells.filter(has)
        if not below_thousand:
            either[has] = _matches(some, _AMBIGUOUS[mark])
        decimal[has], grouped[has] = _matches(some, _DECIMAL[mark]), _matches(some, _GROUPED[mark])
        return cls(decimal & ~either, grouped & ~decimal, either)


def _infer_meaning(mark: str, decimals: set[str], thousands: set[str], delimiter: str) -> _MarkMeaning:
    """`decimals` and `thousands` are the marks that the file uses unambiguously in that role."""
    other = _OTHER_MARK[mark]
    if mark in decimals or other in thousands:
        return _MarkMeaning("unknown" if other in decimals or mark in thousands else "decimal")
    if mark in thousands:
        return _MarkMeaning("thousands")
    if other in decimals:
        return _MarkMeaning("unknown") if (mark, delimiter) == (".", ",") else _MarkMeaning("thousands", True)
    # No cell decides, so go by the delimiter: locales with a decimal comma save CSV with semicolons.
    if (mark, delimiter) in ((",", ";"), (".", "\t")):
        return _MarkMeaning("decimal", True)
    return _MarkMeaning("decimal" if mark == "." and delimiter != ";" else "unknown")


def _parse_column(
    cells: pa.Array, usage: dict[str, _MarkUsage], meanings: dict[str, _MarkMeaning]
) -> ParsedNumbers:
    given = as_flags(cells.is_valid())
    ambiguous, guessed = np.zeros((2, len(cells)), bool)
    for mark, (role, is_guess) in meanings.items():
        either = usage[mark].either
        ambiguous |= either & (role == "unknown")
        guessed |= either & is_guess
        cells = _replaced(cells, usage[mark].grouped | (either & (role == "thousands")), mark, "")
    cells = _replaced(cells, usage[","].decimal | usage[","].either, ",", ".")
    if (numbers := _try_cast(cells)) is None:
        cells = pc.replace_substring_regex(cells, r"^\+([0-9.])", r"\1")
        numbers = pc.cast(pc.if_else(_matches(cells, _PLAIN), cells, NULL_TEXT), pa.float64())
    values = np.where(ambiguous, np.nan, numbers.to_numpy(zero_copy_only=False))
    return ParsedNumbers(values, given, given & as_flags(numbers.is_null()), ambiguous, guessed)


def _try_cast(cells: pa.Array) -> pa.Array | None:
    try:
        pc.cast(cells[:100], pa.float64())  # fail early: Arrow is slow to reject a whole bad column
        return pc.cast(cells, pa.float64())
    except pa.ArrowInvalid:
        return None


def _cleaned(cells: pa.Array) -> pa.Array:
    cells = pc.replace_substring(empty_as_null(pc.utf8_trim_whitespace(cells)), "−", "-")
    if (spaced := _matches(cells, _SPACED)).any():
        cells = pc.if_else(spaced, pc.replace_substring_regex(cells, _GROUP_SEPARATOR, ""), cells)
    return cells


def _replaced(cells: pa.Array, where: Flags, old: str, new: str) -> pa.Array:
    return pc.if_else(where, pc.replace_substring(cells, old, new), cells) if where.any() else cells


def _matches(cells: pa.Array, pattern: str) -> Flags:
    return as_flags(pc.match_substring_regex(cells, pattern))
