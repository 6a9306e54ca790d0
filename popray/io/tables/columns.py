"""Columns as they came, turned into checked values with their defaults filled in.

Where faults are gathered, a bad cell is left as null, `BAD_NUMBER` or `BAD_PERIOD` for later tests to skip.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags
from popray.io import limits
from popray.io.tables.schema import LARGEST_WHOLE, Column, Range, Schema
from popray.io.tables.source import Source
from popray.io.text.names import quoted, unguard
from popray.io.text.numbers import Numbers, ambiguity, as_flags, certain, empty_as_null, read_numbers

BAD_NUMBER = -np.inf
BAD_PERIOD = -2

# A spreadsheet saves TRUE and FALSE in its own language.
_TRUE = "true yes y t on 1 1.0 1,0 wahr vrai verdadero verdadeiro vero waar prawda истина"
_FALSE = "false no n f off 0 0.0 0,0 falsch faux falso onwaar fałsz ложь"
_DTYPES = {"number": np.float64, "period": np.int32, "flag": np.bool_}


def parse_columns(cells: Mapping[str, pa.Array], schema: Schema, source: Source) -> dict[str, Any]:
    """Arrow arrays of text for names; NumPy arrays for every other kind."""
    present = [column for column in schema.columns if column.name in cells]
    written = {
        c.name: as_text(cells[c.name], c.name, source)
        for c in present
        if c.is_numeric and not is_numeric(cells[c.name])
    }
    read = read_numbers(written, source.delimiter, [c.name for c in present if c.allowed.high < 1000])
    parsed = {}
    for column in present:
        its = written.get(column.name, cells[column.name])
        if column.is_numeric:
            numbers = read.pop(column.name) if column.name in read else certain(its)
            parsed[column.name] = _numbers(its, numbers, column, source)
        elif column.kind == "flag":
            parsed[column.name] = _flags(as_text(its, column.name, source), column, source)
        else:
            parsed[column.name] = _names(as_text(its, column.name, source), column, source)
    return parsed


def default_column(column: Column, rows: int) -> Any:
    """For a required column, all its cells are bad."""
    if column.kind in _DTYPES:
        return np.full(rows, _bad(column) if column.required else column.default, _DTYPES[column.kind])
    if column.required:
        return pa.nulls(rows, pa.string())
    return pa.repeat("", rows) if column.kind == "text" else pc.cast(pa.array(np.arange(rows)), pa.string())


def is_within(values: Any, allowed: Range) -> Any:
    above = values > allowed.low if allowed.above_low else values >= allowed.low
    return above & (values <= allowed.high) & (allowed.infinite | np.isfinite(values))


def is_numeric(cells: pa.Array) -> bool:
    return pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)


def as_array(cells: Any, name: str, source: Source) -> pa.Array:
    if not isinstance(cells, pa.Array | pa.ChunkedArray):
        try:
            cells = pa.array(cells)
        except (pa.ArrowException, TypeError, OverflowError):
            # Mixed types: as text, the cell at fault is found and reported like one in a file.
            cells = pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
    if isinstance(cells, pa.ChunkedArray):
        if cells.type == pa.string():
            what = f"bytes in the column {name}"
            limits.require_at_most(cells.nbytes, limits.MOST_COLUMN_BYTES, what, source, "Shorten the names.")
        cells = cells.combine_chunks()
    return cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells


def as_text(cells: pa.Array, name: str, source: Source) -> pa.Array:
    try:
        return pc.cast(cells, pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        if not len(cells):
            return pa.array([], pa.string())
        raise source.error(
            _first_without_text(cells), f"{name} holds a value of type {cells.type}. Give it text or numbers."
        ) from None


def _bad(column: Column) -> float:
    return {"number": BAD_NUMBER, "period": BAD_PERIOD, "flag": False}[column.kind]


def _names(cells: pa.Array, column: Column, source: Source) -> pa.Array:
    names = cells if source.is_csv else empty_as_null(cells)
    if names.null_count:
        _require_given(as_flags(names.is_valid()), column, source)
        names = pc.coalesce(names, default_column(column, len(names)))
    return unguard(names) if source.is_csv else names


def _flags(cells: pa.Array, column: Column, source: Source) -> Flags:
    words = empty_as_null(pc.utf8_lower(pc.utf8_trim_whitespace(cells)))
    given = as_flags(words.is_valid())
    _require_given(given, column, source)
    true, false = (as_flags(pc.is_in(words, pa.array(spellings.split()))) for spellings in (_TRUE, _FALSE))
    source.refuse(
        given & ~true & ~false,
        lambda row: f"{column.name} is {quoted(cells[row])}. Write true or false.",
        cells,
    )
    return np.where(given, true, column.default == 1)


def _numbers(cells: pa.Array, numbers: Numbers, column: Column, source: Source) -> Any:
    values, given, unreadable, ambiguous, guessed = numbers

    def shown(row: int) -> str:
        return f"{column.name} is {quoted(str(cells[row]).strip())}"

    _require_given(given, column, source)
    remedy = "Write digits and no unit" + ("." if column.required else ", or leave it empty for the default.")
    source.refuse(unreadable, lambda row: f"{shown(row)}, which is not a number. {remedy}", cells)
    source.refuse(ambiguous, lambda row: f"{shown(row)}, {ambiguity(cells[row])}")
    source.doubt(guessed, lambda row: f"{shown(row)}, {ambiguity(cells[row], values[row])}")
    if column.kind == "period":
        good = is_within(values, Range(0, LARGEST_WHOLE)) & (values == np.floor(values))
        wanted = "a whole number within the horizon; periods are numbered from 0"
    else:
        good = is_within(values, column.allowed)
        wanted = f"a number {column.allowed}"
    if good.all():
        return values.astype(_DTYPES[column.kind])
    source.refuse(given & ~good & ~unreadable & ~ambiguous, lambda row: f"{shown(row)}. It must be {wanted}.")
    otherwise = np.where(given | column.required, _bad(column), column.default)
    return np.where(good, values, otherwise).astype(_DTYPES[column.kind], copy=False)


def _require_given(given: Flags, column: Column, source: Source) -> None:
    if column.required:
        source.refuse(~given, lambda _: f"{column.name} is empty. Fill it in, or remove the row.")


def _first_without_text(cells: pa.Array) -> int:
    """Arrow does not say which cell it failed on, so halve the column until one is left."""
    start, stop = 0, len(cells)
    while stop - start > 1:
        middle = (start + stop) // 2
        try:
            pc.cast(cells[start:middle], pa.string())
            start = middle
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            stop = middle
    return start
