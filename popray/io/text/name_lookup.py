"""Name lookup that tolerates invisible differences: outer spaces, Unicode forms and code pages."""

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
_MAX_RECODED = 50_000
_NUMERAL = r"^[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]{1,2})?$"


def find_names(cells: pa.Array, names: pa.Array) -> Ints:
    """The index in `names` of each cell, or −1.

    An exact match wins. Otherwise a cell matches the name that differs from it only invisibly, provided that
    there is exactly one.
    """
    found = _positions(cells, names)
    if (missing := (found < 0) & as_flags(cells.is_valid())).any():
        unmatched = cells.filter(missing).dictionary_encode()
        similar = _unique_positions(normalise_names(unmatched.dictionary), normalise_names(names))
        if (similar < 0).any():
            similar = np.where(similar < 0, _match_across_code_pages(unmatched.dictionary, names), similar)
        found[missing] = similar[unmatched.indices.to_numpy()]
    return found


def normalise_names(names: pa.Array) -> pa.Array:
    """Strip outer and zero-width spaces, decompose accents, and turn no-break spaces into spaces."""
    if not pc.all(pc.string_is_ascii(names)).as_py():
        names = pc.replace_substring(pc.utf8_normalize(names, "NFD"), "\u00a0", " ")
        names = pc.replace_substring_regex(names, "[\u200b\ufeff]", "")
    return pc.utf8_trim_whitespace(names)


def nearest(wrong: str, names: pa.Array) -> str:
    """Like `suggestion`, but also recognises that a spreadsheet may have turned "007" into "7"."""
    if pc.match_substring_regex(wrong, _NUMERAL).as_py():
        numerals = names.filter(pc.match_substring_regex(names, _NUMERAL))
        if len(same := numerals.filter(pc.equal(pc.cast(numerals, pa.float64()), float(wrong)))):
            return f" (did you mean {quoted(same[0])}? A spreadsheet may have taken one for a number)"
    return suggestion(wrong, names)


def _positions(cells: pa.Array, names: pa.Array) -> Ints:
    return np.array(pc.index_in(cells, names, skip_nulls=True).fill_null(-1).to_numpy(), np.int32)


def _unique_positions(cells: pa.Array, names: pa.Array) -> Ints:
    """Like `_positions`, but −1 also for a cell that occurs more than once in `names`."""
    first, from_end = _positions(cells, names), _positions(cells, names[::-1])
    return np.where(first == len(names) - 1 - from_end, first, -1).astype(np.int32)


def _match_across_code_pages(cells: pa.Array, names: pa.Array) -> Ints:
    """Match names between a Unicode table and a table that was misread as Windows-1252.

    For example, "рио" saved in Windows-1251 is read as "ðèî". Either table may be the misread one.
    """
    listed = _non_ascii_names(names)
    by_misreading: dict[str, set[int]] = {}
    non_ascii_cells = _non_ascii_names(cells)
    for name, position in listed.items() if non_ascii_cells else ():
        for misread in _misreadings(name):
            by_misreading.setdefault(misread, set()).add(position)
    found = np.full(len(cells), -1, np.int32)
    for cell, at in non_ascii_cells.items():
        positions = by_misreading.get(cell, set()) | {listed[m] for m in _misreadings(cell) if m in listed}
        if len(positions) == 1:
            found[at] = positions.pop()
    return found


def _non_ascii_names(names: pa.Array) -> dict[str, int]:
    rows = np.flatnonzero(as_flags(pc.invert(pc.string_is_ascii(names))))[:_MAX_RECODED]
    return dict(zip(names.take(rows).to_pylist(), rows.tolist(), strict=True))


def _misreadings(name: str) -> Iterator[str]:
    for page in _CODE_PAGES:
        with suppress(UnicodeEncodeError):
            yield decode(name.encode(page))
