"""Converting a log's columns to text and numbers. A bad cell becomes null or NaN, not an error."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.io.text.numbers import NULL_TEXT, as_flags

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$"


def to_text(cells: pa.Array) -> pa.Array:
    """Convert to valid UTF-8, with null for an empty cell or a hyphen."""
    try:
        if pa.types.is_string(cells.type):
            cells = cells.view(pa.binary())  # so that the cast validates the UTF-8
        cells = pc.cast(cells, pa.string())
    except pa.ArrowNotImplementedError:
        raise InputError(f"a column holds values of type {cells.type}. Give it text or numbers.") from None
    except pa.ArrowInvalid:
        values = cells.to_pylist()
        cells = pa.array(
            [value.decode(errors="replace") if isinstance(value, bytes) else None for value in values],
            pa.string(),
        )
    empty = pc.or_(pc.equal(cells, ""), pc.equal(cells, "-"))
    return pc.if_else(empty, NULL_TEXT, cells) if pc.any(empty).as_py() else cells


def to_numbers(cells: pa.Array, empty: float = np.nan) -> Floats:
    """Convert to floats, with `empty` for an empty cell and NaN for one that is not a number."""
    if not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        cells = to_text(cells)
    try:
        values = pc.cast(cells, pa.float64(), safe=False)
    except pa.ArrowInvalid:
        values = pc.cast(pc.if_else(pc.match_substring_regex(cells, _NUMBER), cells, NULL_TEXT), pa.float64())
    return np.where(as_flags(cells.is_null()), empty, values.to_numpy(zero_copy_only=False))


def map_distinct(cells: pa.Array, convert: Callable[[str], float]) -> Floats:
    """Apply `convert` once for each distinct value, in a column that has few. Null is passed as ""."""
    coded = cells.fill_null("").dictionary_encode()
    converted = np.array([convert(value) for value in coded.dictionary.to_pylist()], np.float64)
    return converted[coded.indices.to_numpy()]
