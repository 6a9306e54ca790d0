"""Numbers with a decimal point or a decimal comma, and perhaps separators of thousands.

Babel says which decimal *marks* a cell can have. `1,234` can have either, so the file's other cells decide.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Floats

MISSING_VALUES = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "?", "*"]
NULL_TEXT = pa.nulls(1, pa.string())[0]  # pa.scalar would load pandas

_POINT, _COMMA, _EITHER = 1, 2, 3  # sets of marks, as bits
_LOCALES = {_POINT: "en", _COMMA: "de"}
# The mark of the spreadsheets that save with a delimiter. Tabs are used with both.
_USUAL_MARK = {";": _COMMA, "\t": 0}
_SPACED = "^[+-]?[1-9][0-9]{0,2}([ \u00a0\u2009\u202f'’][0-9]{3})+([.,][0-9]+)?$"
# A cell's *shape* has the same marks, but few cells differ in shape. No group of thousands begins with 0.
_TO_SHAPE = (("^[-+]", ""), ("^0", "0000"), ("[0-9]", "1"))


class ParsedNumbers(NamedTuple):
    values: Floats  # NaN where a cell is empty, unreadable or ambiguous
    given: Flags  # the cell is not empty
    unreadable: Flags
    ambiguous: Flags


def is_number(cell: str) -> bool:
    shape = cell.strip().replace("−", "-")
    for pattern, replacement in _TO_SHAPE:
        shape = re.sub(pattern, replacement, shape)
    return shape.lower() != "nan" and bool(_marks_of(shape))


def read_numbers(
    columns: Mapping[str, pa.Array], delimiter: str = ",", below_thousand: Collection[str] = ()
) -> dict[str, ParsedNumbers]:
    """`below_thousand` names the columns, such as latitudes, in which a mark cannot separate thousands."""
    if delimiter not in _USUAL_MARK:
        with suppress(pa.ArrowInvalid):
            for cells in columns.values():
                cells[:100].cast(pa.float64())  # Arrow is slow to reject a whole bad column
            return {name: from_numeric_array(cells.cast(pa.float64())) for name, cells in columns.items()}
    distinct = {name: cells.dictionary_encode(null_encoding="encode") for name, cells in columns.items()}
    texts = {name: _cleaned(coded.dictionary) for name, coded in distinct.items()}
    own = {name: _own_marks(cells) for name, cells in texts.items()}
    marks = {name: _possible_marks(cells) for name, cells in texts.items()}
    for name in marks.keys() & below_thousand:
        marks[name] = np.where(marks[name] == _EITHER, own[name], marks[name])
    shown = sum(mark for mark in _LOCALES if any((each == mark).any() for each in marks.values()))
    usual, parsed = _USUAL_MARK.get(delimiter, _POINT), {}
    for name, cells in texts.items():
        # Without evidence, a mark is decimal if the delimiter suggests so, but never separates thousands.
        decided = own[name] & usual if shown == 0 else np.full(len(cells), shown % _EITHER)
        if (shown, delimiter) == (_COMMA, ","):  # a stray 0,5 does not make popray's own 1.234 a thousand
            decided &= own[name]
        mark = np.where((marks[name] == _EITHER) & (own[name] != _EITHER), decided, marks[name])
        english, german = pc.replace_substring(cells, ",", ""), pc.replace_substring(cells, ".", "")
        plain = pc.if_else(mark == _COMMA, pc.replace_substring(german, ",", "."), english)
        values = from_numeric_array(pc.if_else(mark > 0, plain, NULL_TEXT).cast(pa.float64())).values
        given, rows = as_flags(cells.is_valid()), distinct[name].indices.to_numpy()
        found = values, given, given & (marks[name] == 0), (mark == 0) & (marks[name] > 0)
        parsed[name] = ParsedNumbers(*(each[rows] for each in found))
    return parsed


def from_numeric_array(numbers: pa.Array) -> ParsedNumbers:
    """Wrap a column that is already numeric, and so has no unreadable or ambiguous cells."""
    values = pc.cast(numbers, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return ParsedNumbers(values, as_flags(numbers.is_valid()), *np.zeros((2, len(numbers)), bool))


def describe_ambiguity(cell: object) -> str:
    """The end of a message about an ambiguous cell, beginning "which is ambiguous"."""
    text = str(cell).strip()
    mark = "," if "," in text else "."
    return (
        f"which is ambiguous: the {'comma' if mark == ',' else 'point'} may mark decimals or thousands. "
        f"Write {text.replace(mark, '')} for thousands, or {text}0 for decimals."
    )


def as_flags(array: pa.Array) -> Flags:
    return (array.fill_null(False) if array.null_count else array).to_numpy(zero_copy_only=False)


def missing_as_null(cells: pa.Array, words: Sequence[str] = MISSING_VALUES) -> pa.Array:
    return pc.if_else(pc.is_in(pc.utf8_lower(cells), pa.array(words)), NULL_TEXT, cells)


def empty_as_null(text: pa.Array) -> pa.Array:
    empty = pc.equal(text, "")
    return pc.if_else(empty, NULL_TEXT, text) if pc.any(empty).as_py() else text


def _cleaned(cells: pa.Array) -> pa.Array:
    cells = pc.replace_substring(empty_as_null(pc.utf8_trim_whitespace(cells)), "−", "-")
    is_spaced = pc.match_substring_regex(cells, _SPACED)
    return pc.if_else(is_spaced, pc.replace_substring_regex(cells, "[^-+.,0-9]", ""), cells)


def _own_marks(cells: pa.Array) -> np.ndarray:
    """The mark that is in each cell, or `_EITHER` if it has none."""
    return np.select([as_flags(pc.match_substring(cells, mark)) for mark in ".,"], [_POINT, _COMMA], _EITHER)


def _possible_marks(cells: pa.Array) -> np.ndarray:
    for pattern, replacement in _TO_SHAPE:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    shapes = cells.fill_null("").dictionary_encode()
    return np.array(list(map(_marks_of, shapes.dictionary.to_pylist())), np.int64)[shapes.indices.to_numpy()]


@lru_cache(4096)
def _marks_of(shape: str) -> int:
    if not re.fullmatch(r"(?i)[.,]?1[1.,]{0,400}(e[-+]?1{1,3})?|inf|infinity|nan", shape):
        return 0
    from babel.numbers import parse_decimal

    marks = 0
    for mark, locale in _LOCALES.items():
        with suppress(ValueError, ArithmeticError):
            parse_decimal(shape, locale, strict=True)
            marks |= mark
    return marks
