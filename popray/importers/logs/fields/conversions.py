"""Converting a log's columns to text and numbers. A bad cell becomes null or NaN, not an error."""

import re
from collections.abc import Callable
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Floats
from popray.errors import InputError
from popray.io.text.numbers import NULL_TEXT, as_flags

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$"


def to_text(cells: pa.Array) -> pa.Array:
    """With null for an empty cell, a hyphen or the word null."""
    try:
        cells = pc.cast(cells, pa.string())
    except pa.ArrowNotImplementedError:
        raise InputError(f"a column holds values of type {cells.type}. Give it text or numbers.") from None
    except pa.ArrowInvalid:
        cells = pa.array([cell and as_utf8(cell) for cell in cells.to_pylist()], pa.string())
    if (pc.min(pc.binary_length(cells)).as_py() or 0) > len("null"):
        return cells
    is_empty = reduce(pc.or_, (pc.equal(cells, word) for word in ("", "-", "null")))
    return pc.if_else(is_empty, NULL_TEXT, cells) if is_empty.true_count else cells


def as_utf8(data: bytes | pa.Buffer) -> bytes | pa.Buffer:
    """Other bytes become percent-escapes, which mean the same in a URL."""
    if np.frombuffer(data, np.uint8).max(initial=0) < 128:
        return data
    text = str(data, "utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: f"%{ord(byte[0]) & 0xFF:02X}", text).encode()


def to_numbers(cells: pa.Array, empty: float = np.nan) -> Floats:
    """Convert to floats, with `empty` for an empty cell and NaN for one that is not a number."""
    if not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        cells = to_text(cells)
    try:
        values = pc.cast(cells, pa.float64(), safe=False)
    except pa.ArrowInvalid:
        values = pc.cast(pc.if_else(pc.match_substring_regex(cells, _NUMBER), cells, NULL_TEXT), pa.float64())
    numbers = values.to_numpy(zero_copy_only=False)
    return np.where(as_flags(cells.is_null()), empty, numbers) if cells.null_count else numbers


def on_distinct(cells: pa.Array, convert: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """`convert` sees each value once, which is fast for a column that has few."""
    coded = (cells if pa.types.is_string(cells.type) else to_text(cells)).dictionary_encode()
    converted = convert(to_text(coded.dictionary))
    is_unchanged = converted.type == cells.type and converted.equals(coded.dictionary)
    return cells if is_unchanged else converted.take(coded.indices)


def matches(cells: pa.Array, pattern: str) -> Flags:
    """For a column of few distinct values."""
    return as_flags(on_distinct(cells, lambda distinct: pc.match_substring_regex(distinct, pattern)))
