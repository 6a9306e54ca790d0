"""Numbers as people write them: with a decimal point or comma, and perhaps with thousands set apart."""

import re
from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Floats

_OTHER = {".": ",", ",": "."}
_SPACER = "[ \u00a0\u2009\u202f'’]"
_SPACED = rf"^[+-]?[1-9][0-9]{{0,2}}({_SPACER}[0-9]{{3}})+([.,][0-9]+)?$"
_EXPONENT = "([eE][+-]?[0-9]+)?"
_PLAIN = rf"(?i)^-?(([0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}|inf|infinity|nan)$"
_THOUSANDS = "[1-9][0-9]{0,2}"
_EITHER = {mark: f"^[+-]?{_THOUSANDS}[{mark}][0-9]{{3}}$" for mark in _OTHER}
_GROUPED = {
    mark: f"^[+-]?{_THOUSANDS}([{mark}][0-9]{{3}})+([{other}][0-9]+)?$" for mark, other in _OTHER.items()
}
_DECIMAL = {
    mark: f"^[+-]?([0-9]*|{_THOUSANDS}([{other}][0-9]{{3}})+)[{mark}][0-9]+{_EXPONENT}$"
    for mark, other in _OTHER.items()
}
_ANY = re.compile("|".join([rf"^[+-]?([0-9]+\.?{_EXPONENT}|inf)$", *_GROUPED.values(), *_DECIMAL.values()]))
_NO_TEXT = pa.nulls(1, pa.string())[0]  # pa.scalar would load pandas


class Numbers(NamedTuple):
    values: Floats  # NaN where a cell is empty, unreadable or ambiguous
    given: Flags
    unreadable: Flags
    ambiguous: Flags
    guessed: Flags  # ambiguous too, but one reading is far the likelier


class _Reading(NamedTuple):
    """What one mark means in a number such as 1.234 or 1,234."""

    role: Literal["decimal", "thousands", "unknown"]
    is_guess: bool = False


def is_number(cell: str) -> bool:
    return bool(_ANY.match(cell.strip().replace("−", "-")))


def read_numbers(
    columns: Mapping[str, pa.Array], delimiter: str = ",", small: Collection[str] = ()
) -> dict[str, Numbers]:
    """One file's columns of text, together: the cells that can be read one way only decide the rest.

    No number in the `small` columns reaches a thousand.
    """
    plain = {name: _cast(cells) for name, cells in columns.items()}
    if delimiter not in ";\t" and all(values is not None for values in plain.values()):
        return {name: certain(values) for name, values in plain.items()}
    tidy = {name: _tidied(cells) if plain[name] is None else cells for name, cells in columns.items()}
    marked = {(name, mark): _Marked.of(tidy[name], mark, name in small) for name in tidy for mark in _OTHER}
    decimals = {mark for (_, mark), cells in marked.items() if cells.decimal.any()}
    thousands = {mark for (_, mark), cells in marked.items() if cells.grouped.any()}
    readings = {mark: _reading(mark, decimals, thousands, delimiter) for mark in _OTHER}
    return {
        name: _read(cells, {mark: marked[name, mark] for mark in _OTHER}, readings)
        for name, cells in tidy.items()
    }


def certain(numbers: pa.Array) -> Numbers:
    values = pc.cast(numbers, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    none = np.zeros(len(numbers), bool)
    return Numbers(values, as_flags(numbers.is_valid()), none, none, none)


def ambiguity(cell: object, read_as: float | None = None) -> str:
    """The rest of a sentence that has shown an ambiguous cell."""
    text = str(cell).strip()
    mark = "," if "," in text else "."
    taken = "" if read_as is None else f" It is read as {read_as:g}."
    return (
        f"which is ambiguous: the {'comma' if mark == ',' else 'point'} may mark decimals or thousands."
        f"{taken} Write {text.replace(mark, '')} for thousands, or {text}0 for decimals."
    )


def as_flags(array: pa.Array) -> Flags:
    return (array.fill_null(False) if array.null_count else array).to_numpy(zero_copy_only=False)


def empty_as_null(text: pa.Array) -> pa.Array:
    empty = pc.equal(text, "")
    return pc.if_else(empty, _NO_TEXT, text) if pc.any(empty).as_py() else text


class _Marked(NamedTuple):
    """The cells of a column in which one mark is for decimals, for thousands, or could be for either."""

    decimal: Flags
    grouped: Flags
    either: Flags

    @classmethod
    def of(cls, cells: pa.Array, mark: str, small: bool) -> "_Marked":
        decimal, grouped, either = np.zeros((3, len(cells)), bool)
        has = as_flags(pc.match_substring(cells, mark))
        some = cells.filter(has)
        if not small:
            either[has] = _matches(some, _EITHER[mark])
        decimal[has], grouped[has] = _matches(some, _DECIMAL[mark]), _matches(some, _GROUPED[mark])
        return cls(decimal & ~either, grouped & ~decimal, either)


def _reading(mark: str, decimals: set[str], thousands: set[str], delimiter: str) -> _Reading:
    other = _OTHER[mark]
    if mark in decimals or other in thousands:
        return _Reading("unknown" if other in decimals or mark in thousands else "decimal")
    if mark in thousands:
        return _Reading("thousands")
    if other in decimals:
        return _Reading("unknown") if (mark, delimiter) == (".", ",") else _Reading("thousands", True)
    # Nothing else in the file tells, so go by who writes such files.
    if (mark, delimiter) in ((",", ";"), (".", "\t")):
        return _Reading("decimal", True)
    return _Reading("decimal" if mark == "." and delimiter != ";" else "unknown")


def _read(cells: pa.Array, marked: dict[str, _Marked], readings: dict[str, _Reading]) -> Numbers:
    given = as_flags(cells.is_valid())
    ambiguous, guessed = np.zeros((2, len(cells)), bool)
    for mark, (role, is_guess) in readings.items():
        either = marked[mark].either
        ambiguous |= either & (role == "unknown")
        guessed |= either & is_guess
        cells = _replaced(cells, marked[mark].grouped | (either & (role == "thousands")), mark, "")
    cells = _replaced(cells, marked[","].decimal | marked[","].either, ",", ".")
    if (numbers := _cast(cells)) is None:
        cells = pc.replace_substring_regex(cells, r"^\+([0-9.])", r"\1")
        numbers = pc.cast(pc.if_else(_matches(cells, _PLAIN), cells, _NO_TEXT), pa.float64())
    values = np.where(ambiguous, np.nan, numbers.to_numpy(zero_copy_only=False))
    return Numbers(values, given, given & as_flags(numbers.is_null()), ambiguous, guessed)


def _cast(cells: pa.Array) -> pa.Array | None:
    try:
        pc.cast(cells[:100], pa.float64())  # Arrow takes long to fail on a column that is all wrong
        return pc.cast(cells, pa.float64())
    except pa.ArrowInvalid:
        return None


def _tidied(cells: pa.Array) -> pa.Array:
    cells = pc.replace_substring(empty_as_null(pc.utf8_trim_whitespace(cells)), "−", "-")
    if (spaced := _matches(cells, _SPACED)).any():
        cells = pc.if_else(spaced, pc.replace_substring_regex(cells, _SPACER, ""), cells)
    return cells


def _replaced(cells: pa.Array, where: Flags, old: str, new: str) -> pa.Array:
    return pc.if_else(where, pc.replace_substring(cells, old, new), cells) if where.any() else cells


def _matches(cells: pa.Array, pattern: str) -> Flags:
    return as_flags(pc.match_substring_regex(cells, pattern))
