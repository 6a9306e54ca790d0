"""Finding names in a list, though an editor may have changed them in ways that nobody can see."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Ints
from popray.io.text.encodings import decode
from popray.io.text.names import quoted, suggestion
from popray.io.text.numbers import as_flags

_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_MOST_RECODED = 50_000
_NUMERAL = r"^[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]{1,2})?$"


def find(cells: pa.Array, names: pa.Array) -> Ints:
    """Each cell's position in `names`, or −1. A name as typed wins; failing that, the only one like it."""
    found = _positions(cells, names)
    if (lost := (found < 0) & as_flags(cells.is_valid())).any():
        strays = cells.filter(lost).dictionary_encode()
        alike = _only_positions(visible(strays.dictionary), visible(names))
        if (alike < 0).any():
            alike = np.where(alike < 0, _across_code_pages(strays.dictionary, names), alike)
        found[lost] = alike[strays.indices.to_numpy()]
    return found


def visible(names: pa.Array) -> pa.Array:
    """Without outer spaces, and with one spelling for an accent and for a space."""
    if not pc.all(pc.string_is_ascii(names)).as_py():
        names = pc.replace_substring(pc.utf8_normalize(names, "NFD"), "\u00a0", " ")
        names = pc.replace_substring_regex(names, "[\u200b\ufeff]", "")
    return pc.utf8_trim_whitespace(names)


def nearest(wrong: str, names: pa.Array) -> str:
    """Like `suggestion`, but knows that a spreadsheet makes 7 of 007."""
    if pc.match_substring_regex(wrong, _NUMERAL).as_py():
        numerals = names.filter(pc.match_substring_regex(names, _NUMERAL))
        if len(same := numerals.filter(pc.equal(pc.cast(numerals, pa.float64()), float(wrong)))):
            return f" (did you mean {quoted(same[0])}? A spreadsheet may have taken one for a number)"
    return suggestion(wrong, names)


def _positions(cells: pa.Array, names: pa.Array) -> Ints:
    return np.array(pc.index_in(cells, names, skip_nulls=True).fill_null(-1).to_numpy(), np.int32)


def _only_positions(cells: pa.Array, names: pa.Array) -> Ints:
    first, from_end = _positions(cells, names), _positions(cells, names[::-1])
    return np.where(first == len(names) - 1 - from_end, first, -1).astype(np.int32)


def _across_code_pages(cells: pa.Array, names: pa.Array) -> Ints:
    """A table in another code page was read as Windows-1252. A table in Unicode proves what it said."""
    listed = _beyond_ascii(names)
    as_read: dict[str, set[int]] = {}
    strays = _beyond_ascii(cells)
    for name, position in listed.items() if strays else ():
        for misread in _misreadings(name):
            as_read.setdefault(misread, set()).add(position)
    found = np.full(len(cells), -1, np.int32)
    for cell, at in strays.items():
        positions = as_read.get(cell, set()) | {listed[m] for m in _misreadings(cell) if m in listed}
        if len(positions) == 1:
            found[at] = positions.pop()
    return found


def _beyond_ascii(names: pa.Array) -> dict[str, int]:
    rows = np.flatnonzero(as_flags(pc.invert(pc.string_is_ascii(names))))[:_MOST_RECODED]
    return dict(zip(names.take(rows).to_pylist(), rows.tolist(), strict=True))


def _misreadings(name: str) -> Iterator[str]:
    for page in _CODE_PAGES:
        with suppress(UnicodeEncodeError):
            yield decode(name.encode(page))
