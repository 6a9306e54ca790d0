"""Name lookup that tolerates invisible differences: outer spaces and Unicode forms."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Ints
from popray.io.text.names import quoted, suggestion
from popray.io.text.numbers import as_flags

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
        found[missing] = similar[unmatched.indices.to_numpy()]
    return found


def normalise_names(names: pa.Array) -> pa.Array:
    """Strip outer and zero-width spaces, decompose accents, and turn no-break spaces into spaces."""
    if not pc.all(pc.string_is_ascii(names)).as_py():
        names = pc.replace_substring(pc.utf8_normalize(names, "NFD"), "\u00a0", " ")
        names = pc.replace_substring_regex(names, "[\u200b\ufeff]", "")
    return pc.utf8_trim_whitespace(names)


def composed(name: str) -> str:
    """One spelling for a name whose accents can be stored in two ways."""
    return unicodedata.normalize("NFC", name)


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
