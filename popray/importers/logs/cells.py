"""A block of a log as columns, and the conversions that every format shares. None fails on a bad cell."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Floats
from popray.errors import InputError

NO_TEXT = pa.scalar(None, pa.string())
NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$"
SYSLOG = r"^(?:\d+ )?<\d+>"  # how the prefixes begin that Fastly can put before a line


@dataclass(frozen=True)
class Cells:
    format: str
    headers: dict[str, str]  # the file's own name for each field; empty where the format has no names
    fields: dict[str, pa.Array]  # of one length, with a row for each line that could be taken apart
    lines: int  # with those that could not


Job = Callable[[], Cells]
"""The slow part of reading a block, which any thread may do."""


def split_lines(block: bytes) -> pa.Array:
    """The lines that are not blank, as bytes, since a log may hold anything."""
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1
    offsets = np.concatenate([[0], ends, [len(block)]]).astype(np.int32)
    # Called text only for the trimming, which looks at single bytes.
    whole = pa.Array.from_buffers(
        pa.string(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(block)]
    )
    lines = pc.ascii_trim(whole, " \t\r\n\0").view(pa.binary())
    filled = pc.binary_length(lines).to_numpy() > 0
    return lines[:-1] if filled[:-1].all() and not filled[-1] else lines.filter(filled)


def syslog_sites(lines: pa.Array) -> pa.Array:
    """The cache that a Fastly prefix names: `<134>2016-07-04T22:37:26Z cache-sjc3128 name[62959]: `."""
    return pc.struct_field(pc.extract_regex(lines, SYSLOG + r"(?:1 )?\S+ (?P<site>cache-\S+)"), "site")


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
