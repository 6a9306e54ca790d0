"""One column as it came, turned into checked values with its default filled in."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.arrays import Flags, Floats
from popray.formats.names import quoted, unguard
from popray.formats.schema import LARGEST_WHOLE, Column, Range
from popray.formats.source import Source

_TRUE = ["true", "yes", "1", "1.0"]
_FALSE = ["false", "no", "0", "0.0"]
_DTYPES = {"number": np.float64, "period": np.int32, "flag": np.bool_}


def parse_column(cells: pa.Array, column: Column, source: Source) -> Any:
    """An Arrow array of text for names; a NumPy array for every other kind."""
    if column.kind == "name":
        return _names(cells, column, source)
    if column.kind == "flag" or not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        cells = _empty_as_null(pc.utf8_trim_whitespace(_text(cells, column, source)))
    given = _given(cells, column, source)
    if column.kind == "flag":
        values = _flags(cells, given, column, source)
    else:
        values = _numbers(cells, given, column, source)
    return np.where(given, values, column.default).astype(_DTYPES[column.kind], copy=False)


def default_column(column: Column, rows: int) -> Any:
    if column.kind == "name":
        return _row_numbers(rows)
    return np.full(rows, column.default, _DTYPES[column.kind])


def is_within(values: Any, allowed: Range) -> Any:
    above = values > allowed.low if allowed.above_low else values >= allowed.low
    return above & (values <= allowed.high) & (allowed.infinite | np.isfinite(values))


def _names(cells: pa.Array, column: Column, source: Source) -> pa.Array:
    names = _empty_as_null(_text(cells, column, source))
    if not _given(names, column, source).all():
        names = pc.coalesce(names, _row_numbers(len(names)))
    return unguard(names) if source.is_csv else names


def _flags(cells: pa.Array, given: Flags, column: Column, source: Source) -> Any:
    words = pc.utf8_lower(cells)
    true, false = (_as_flags(pc.is_in(words, pa.array(spellings))) for spellings in (_TRUE, _FALSE))
    source.refuse(
        given & ~true & ~false, lambda row: f"{column.name} is {quoted(cells[row])}. Write true or false."
    )
    return true


def _numbers(cells: pa.Array, given: Flags, column: Column, source: Source) -> Floats:
    try:
        values = pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        row = _first_unreadable(cells, pa.float64())
        raise source.error(
            row,
            f"{column.name} is {quoted(cells[row])}, which is not a number. "
            "Write digits with a point for decimals, and no unit.",
        ) from None
    if column.kind == "period":
        good = is_within(values, Range(0, LARGEST_WHOLE)) & (values == np.floor(values))
        wanted = "a whole number within the horizon; periods are numbered from 0"
    else:
        good = is_within(values, column.allowed)
        wanted = f"a number {column.allowed}"
    source.refuse(given & ~good, lambda row: f"{column.name} is {quoted(cells[row])}. It must be {wanted}.")
    return values


def _given(cells: pa.Array, column: Column, source: Source) -> Flags:
    given = _as_flags(cells.is_valid())
    if column.required:
        source.refuse(~given, lambda _: f"{column.name} is empty. Fill it in, or remove the row.")
    return given


def _text(cells: pa.Array, column: Column, source: Source) -> pa.Array:
    try:
        return pc.cast(cells, pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        if not len(cells):
            return pa.array([], pa.string())
        raise source.error(
            _first_unreadable(cells, pa.string()),
            f"{column.name} holds a value of type {cells.type}. Give it text or numbers.",
        ) from None


def _first_unreadable(cells: pa.Array, target: pa.DataType) -> int:
    """Arrow does not say which cell it failed on, so halve the column until one is left."""
    start, stop = 0, len(cells)
    while stop - start > 1:
        middle = (start + stop) // 2
        try:
            pc.cast(cells[start:middle], target)
            start = middle
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            stop = middle
    return start


def _empty_as_null(text: pa.Array) -> pa.Array:
    empty = pc.equal(text, "")
    return pc.if_else(empty, pa.scalar(None, pa.string()), text) if pc.any(empty).as_py() else text


def _row_numbers(rows: int) -> pa.Array:
    return pc.cast(pa.array(np.arange(rows)), pa.string())


def _as_flags(array: pa.Array) -> Flags:
    return array.to_numpy(zero_copy_only=False)
