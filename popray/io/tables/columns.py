"""Parsing and validating the columns of a table, and filling in their defaults.

When errors are collected rather than raised, an invalid cell becomes null, `BAD_NUMBER` or `BAD_PERIOD`, so
that later checks can skip it.
"""

from bisect import bisect_left
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags
from popray.io.tables.schema import MAX_INT32, Column, Range, Schema
from popray.io.tables.source import Source
from popray.io.text.names import quoted, unescape_formulas
from popray.io.text.numbers import (
    ParsedNumbers,
    as_flags,
    describe_ambiguity,
    empty_as_null,
    from_numeric_array,
    missing_as_null,
    read_numbers,
)
from popray.io.text.streams import GARBLED
from popray.io.text.units import conversion

BAD_NUMBER = -np.inf
BAD_PERIOD = -2

# A spreadsheet saves TRUE and FALSE in its own language.
_TRUE = "true yes y t on 1 1.0 1,0 wahr vrai verdadero verdadeiro vero waar prawda истина"
_FALSE = "false no n f off 0 0.0 0,0 falsch faux falso onwaar fałsz ложь"
_INVALID = {"number": BAD_NUMBER, "period": BAD_PERIOD, "flag": False}
_DTYPES = {"number": np.float64, "period": np.int32, "flag": np.bool_}


def parse_columns(
    cells: Mapping[str, pa.Array], headers: Mapping[str, str], schema: Schema, source: Source
) -> dict[str, Any]:
    """Return Arrow string arrays for name and text columns, and NumPy arrays for all other kinds."""
    present = [column for column in schema.columns if column.name in cells]
    texts = {
        c.name: as_text(cells[c.name], c.name, source)
        for c in present
        if not (c.is_numeric and is_numeric(cells[c.name]))
    }
    texts |= {
        c.name: missing_as_null(texts[c.name], c.unknown) for c in present if c.unknown and c.name in texts
    }
    small = [c.name for c in present if c.allowed.high < 1000]
    of_numbers = {c.name: texts[c.name] for c in present if c.is_numeric and c.name in texts}
    parsed: dict[str, Any] = read_numbers(of_numbers, source.delimiter, small)
    for column, name in ((c, c.name) for c in present):
        if column.is_numeric:
            numbers = parsed.get(name) or from_numeric_array(cells[name])
            if (factor := conversion(headers[name], name)) != 1:
                with np.errstate(over="ignore"):
                    numbers = numbers._replace(values=numbers.values * factor)
            parsed[name] = _parse_numbers(texts.get(name, cells[name]), numbers, column, source)
        else:
            parse = _parse_flags if column.kind == "flag" else _parse_names
            parsed[name] = parse(texts[name], column, source)
    return {column.name: parsed[column.name] for column in present}


def default_column(column: Column, rows: int) -> Any:
    """The values of an absent column. If the column is required, every cell is marked invalid."""
    if column.kind in _DTYPES:
        return np.full(rows, _absent_value(column), _DTYPES[column.kind])
    if column.required:
        return pa.nulls(rows, pa.string())
    return pa.repeat("", rows) if column.kind == "text" else pc.cast(pa.array(np.arange(rows)), pa.string())


def is_within(values: Any, allowed: Range) -> Any:
    above = values > allowed.low if allowed.above_low else values >= allowed.low
    within = above & (values <= allowed.high) & (allowed.infinite | np.isfinite(values))
    return within & (values == np.floor(values)) if allowed.whole else within


def is_numeric(cells: pa.Array) -> bool:
    return pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)


def as_array(cells: Any, name: str, source: Source) -> pa.Array:
    if not isinstance(cells, pa.Array | pa.ChunkedArray):
        try:
            cells = pa.array(cells)
        except (pa.ArrowException, TypeError, OverflowError):
            # Mixed types: convert to text, so that the bad cell is reported as it would be in a file.
            cells = pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    return _uuids_as_text(cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells)


def as_text(cells: pa.Array, name: str, source: Source) -> pa.Array:
    try:
        return pc.cast(cells, pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        if not len(cells):
            return pa.array([], pa.string())
        row = bisect_left(range(len(cells)), True, key=lambda last: not _is_text(cells[: last + 1]))
        problem = f"{name} holds a value of type {cells.type}. Give it text or numbers."
        raise source.error(row, problem) from None


def require_known_letters(names: pa.Array, source: Source) -> None:
    if not pc.all(pc.string_is_ascii(names)).as_py():
        problem = "a name is in an unknown code page. Save the file with the encoding UTF-8."
        source.reject_rows(as_flags(pc.match_substring(names, GARBLED)), lambda _: problem)


def _absent_value(column: Column) -> float:
    return _INVALID[column.kind] if column.required else column.default


def _parse_names(cells: pa.Array, column: Column, source: Source) -> pa.Array:
    names = cells if source.is_csv else empty_as_null(cells)
    if names.null_count:
        _require_non_empty(as_flags(names.is_valid()), column, source)
        names = pc.coalesce(names, default_column(column, len(names)))
    if not source.is_csv:
        return names
    require_known_letters(names, source)
    return unescape_formulas(names)


def _parse_flags(cells: pa.Array, column: Column, source: Source) -> Flags:
    words = empty_as_null(pc.utf8_lower(pc.utf8_trim_whitespace(cells)))
    given = as_flags(words.is_valid())
    _require_non_empty(given, column, source)
    true, false = (as_flags(pc.is_in(words, pa.array(spellings.split()))) for spellings in (_TRUE, _FALSE))
    source.reject_rows(
        given & ~true & ~false,
        lambda row: f"{column.name} is {quoted(cells[row])}. Write true or false.",
        cells,
    )
    return np.where(given, true, column.default == 1)


def _parse_numbers(cells: pa.Array, numbers: ParsedNumbers, column: Column, source: Source) -> Any:
    values, given, unreadable, ambiguous = numbers

    def shown(row: int) -> str:
        return f"{column.name} is {quoted(str(cells[row]).strip())}"

    _require_non_empty(given, column, source)
    remedy = "Write digits and no unit" + ("." if column.required else ", or leave it empty for the default.")
    source.reject_rows(unreadable, lambda row: f"{shown(row)}, which is not a number. {remedy}", cells)
    source.reject_rows(ambiguous, lambda row: f"{shown(row)}, {describe_ambiguity(cells[row])}")
    if column.kind == "period":
        valid = is_within(values, Range(0, MAX_INT32, whole=True))
        expected = "a whole number within the horizon; periods are numbered from 0"
    else:
        valid = is_within(values, column.allowed)
        expected = f"a {'whole ' * column.allowed.whole}number {column.allowed}"
    if valid.all():
        return values.astype(_DTYPES[column.kind])
    source.reject_rows(
        given & ~valid & ~unreadable & ~ambiguous, lambda row: f"{shown(row)}. It must be {expected}."
    )
    fallback = np.where(given, _INVALID[column.kind], _absent_value(column))
    return np.where(valid, values, fallback).astype(_DTYPES[column.kind], copy=False)


def _require_non_empty(given: Flags, column: Column, source: Source) -> None:
    if column.required:
        source.reject_rows(~given, lambda _: f"{column.name} is empty. Fill it in, or remove the row.")


def _is_text(cells: pa.Array) -> bool:
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return cells.cast(pa.string()) is not None
    return False


def _uuids_as_text(cells: pa.Array) -> pa.Array:
    """Any other column is returned as it is. Before pyarrow 21, Parquet's UUIDs are plain 16 bytes."""
    is_marked = getattr(cells.type, "extension_name", "") == "arrow.uuid"
    if not is_marked and (cells.type != pa.binary(16) or _is_text(cells)):
        return cells
    coded = (cells.storage if is_marked else cells).dictionary_encode()
    spelt = [str(UUID(bytes=each)) for each in coded.dictionary.to_pylist()]
    return pa.array(spelt, pa.string()).take(coded.indices)
