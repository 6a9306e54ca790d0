"""A block of a log as columns, and the conversions that every format shares. None fails on a bad cell."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Floats
from popray.errors import InputError

NO_TEXT = pa.scalar(None, pa.string())
NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$"


def text(cells: pa.Array) -> pa.Array:
    """Valid UTF-8, and null for an empty cell or a hyphen."""
    try:
        if pa.types.is_string(cells.type):
            cells = cells.view(pa.binary())  # so that the cast checks it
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
    return pc.if_else(empty, NO_TEXT, cells) if pc.any(empty).as_py() else cells


def numbers(cells: pa.Array, empty: float = np.nan) -> Floats:
    """NaN for a cell that is no number."""
    if not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        cells = text(cells)
    try:
        values = pc.cast(cells, pa.float64(), safe=False)
    except pa.ArrowInvalid:
        values = pc.cast(pc.if_else(pc.match_substring_regex(cells, NUMBER), cells, NO_TEXT), pa.float64())
    return np.where(flags(cells.is_null()), empty, values.to_numpy(zero_copy_only=False))


def flags(truths: pa.Array) -> Flags:
    return truths.fill_null(False).to_numpy(zero_copy_only=False)


def by_value(cells: pa.Array, meaning: Callable[[str], float]) -> Floats:
    """Apply a Python function once to each different value of a column that has few. Null counts as ""."""
    coded = cells.fill_null("").dictionary_encode()
    meanings = np.array([meaning(value) for value in coded.dictionary.to_pylist()], np.float64)
    return meanings[coded.indices.to_numpy()]
