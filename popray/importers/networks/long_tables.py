"""Long latency tables, which have one row for each measurement."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.importers.imported import ImportSummary
from popray.importers.networks.matrices import are_words
from popray.importers.networks.network import Measurements
from popray.importers.networks.units import STATISTICS, unit_in_header
from popray.io.tables.batches import sample_table
from popray.io.tables.grids import Grid, is_word
from popray.io.tables.headers import detect_layout, match_columns, normalise_header
from popray.io.tables.reader import read_external_table
from popray.io.tables.schema import Column, Range, Schema
from popray.io.text.dialects import is_text_file
from popray.io.text.name_lookup import composed
from popray.io.text.names import TOTAL_LABEL, quoted, suggestion, unescape_formulas
from popray.io.text.namesakes import REGION_WORDS, qualified_names
from popray.io.text.numbers import MISSING_VALUES
from popray.io.text.units import TIME_UNITS

_NODE_QUALIFIERS = ("", "site", "region", "city", "name", "node", "server", "host", "id")
_SAMPLE_ROWS = 100
_UNMEASURED = (*MISSING_VALUES, "timeout", "timed out", "lost", "unreachable")


def _combinations(words: tuple[str, ...], qualifiers: tuple[str, ...]) -> tuple[str, ...]:
    """Every concatenation of a word and a qualifier, in both orders: "srccity" and "citysrc"."""
    pairs = ((word, qualifier) for qualifier in qualifiers for word in words)
    return tuple(dict.fromkeys(name for a, b in pairs for name in (a + b, b + a) if name))


def _for_both_ends(suffix: str, qualifiers: tuple[str, ...]) -> tuple[Column, ...]:
    ends = ("source", "src", "from", "origin"), ("target", "destination", "dest", "dst", "to")
    return tuple(
        Column(words[0] + suffix, "name", aliases=_combinations(words, qualifiers)) for words in ends
    )


_TIME_WORDS = ("rtt", "roundtrip", "roundtriptime", "latency", "ping", "delay", "")
_TIME_NAMES = _combinations(_TIME_WORDS, ("", *STATISTICS))
_ENDPOINT_COLUMNS = _for_both_ends("", _NODE_QUALIFIERS)
# For each kind of region, its two columns, such as source_country and target_country.
_REGION_COLUMNS = [_for_both_ends(f"_{word}", (word, f"{word}code", f"{word}name")) for word in REGION_WORDS]
_VALUE_NAMES = (*(time + unit for time in _TIME_NAMES for unit in (*TIME_UNITS, "")), "ms", "seconds")
_COUNT_NAMES = {"pings", "roundtrips"}


def read_long_table(path: Path, column: str | None, summary: ImportSummary) -> Measurements | None:
    """Return None if the file has no header that names a source and a target."""
    schema = Schema("latency", _ENDPOINT_COLUMNS)
    header = list(sample_table(path, schema))
    found = match_columns(header, schema)
    if len(found) < 2:
        return None
    is_apart = found["target"] - found["source"] != 1
    if is_apart and is_text_file(path) and detect_layout(path, schema).dialect.delimiter == " ":
        return None  # a title such as "Pings from row to column"
    regions = [pair for pair in _REGION_COLUMNS if len(match_columns(header, Schema("latency", pair))) == 2]
    text_columns = (*_ENDPOINT_COLUMNS, *(column for pair in regions for column in pair))
    found = match_columns(header, Schema("latency", text_columns))
    others = [name for index, name in enumerate(header) if name and index not in found.values()]
    value = _value_column(path, others, column)
    summary.read["columns"] = {name: header[index] for name, index in found.items()} | {"rtt": value}
    summary.read["ignored_columns"] = [name for name in others if name != value]

    time = Column(value, "number", False, allowed=Range(-math.inf, infinite=True), unknown=_UNMEASURED)
    optional = (replace(column, kind="text", required=False) for column in text_columns)
    table = read_external_table(path, Schema("latency", (*optional, time)), has_totals=True)
    endpoints, *qualifiers = (
        pa.chunked_array([table[end.name] for end in ends]) for ends in (_ENDPOINT_COLUMNS, *regions)
    )
    return _to_measurements(_told_apart(endpoints, qualifiers), table[value], value, summary)


def _told_apart(endpoints: pa.ChunkedArray, qualifiers: list[pa.ChunkedArray]) -> pa.ChunkedArray:
    if not qualifiers or not len(endpoints):
        return endpoints
    joined = pc.binary_join_element_wise(endpoints, *qualifiers, "\0", null_handling="replace")
    places = pc.unique(joined)
    names, *words = zip(*(place.rsplit("\0", len(qualifiers)) for place in places.to_pylist()), strict=True)
    return pa.chunked_array([qualified_names(names, words)], pa.string()).take(pc.index_in(joined, places))


def _value_column(path: Path, others: list[str], column: str | None) -> str:
    by_normalised = {normalise_header(name): name for name in others}
    wanted = _value_names(by_normalised) if column is None else [normalise_header(column)]
    if name := next((by_normalised[name] for name in wanted if name in by_normalised), None):
        return name
    if column is None and len(others) == 1:
        return others[0]
    problem = "no column is known to hold the round trips"
    if column is not None:
        problem = f"there is no column of round trips called {quoted(column)}{suggestion(column, others)}"
    listed = ", ".join(map(quoted, others[:40])) or "none"
    raise InputError(f"{path}: {problem}. Name one with --rtt-column; the other columns are {listed}.")


def _value_names(by_normalised: dict[str, str]) -> list[str]:
    """The known names that are present, best first.

    Once normalised, the plural `pings` equals `ping_s`. A plural may be a count, so it is a last resort.
    """
    present = [name for name in _VALUE_NAMES if name in by_normalised]
    plurals = [name for name in present if name.endswith("s") and not unit_in_header(by_normalised[name])]
    return sorted((name for name in present if name not in {*plurals} & _COUNT_NAMES), key=plurals.count)


def is_triples(grid: Grid) -> bool:
    """Whether a grid of three columns holds source, target and value, rather than a narrow matrix."""
    if any(len(row) != 3 for row in grid.rows):
        return False
    sample = [row.to_pylist() for row in grid.rows[:_SAMPLE_ROWS]]
    has_header = is_word(sample[0][2])
    if (has_header and len(sample) == 1) or not sample[0][0]:  # only a matrix has an empty corner cell
        return False
    sources, targets = (are_words([row[index] for row in sample[1:] or sample]) for index in (0, 1))
    return targets if sources or targets else len(sample) > 3 + has_header


def read_triples(grid: Grid, summary: ImportSummary) -> Measurements:
    header = grid.rows[0][2].as_py()
    has_header = is_word(header)
    cells = pa.concat_arrays(grid.rows[has_header:])
    summary.assumed["columns"] = "the three columns are the source, the target and the round trip"
    endpoints = pa.chunked_array([cells[0::3], cells[1::3]])
    return _to_measurements(
        endpoints, grid.numbers(int(has_header), 2).ravel(), header if has_header else "", summary
    )


def _to_measurements(
    endpoints: pa.ChunkedArray, value: Floats, header: str, summary: ImportSummary
) -> Measurements:
    """Number the nodes. `endpoints` holds all sources, followed by all targets."""
    names = pc.unique(endpoints)
    is_total = pc.match_substring_regex(names, TOTAL_LABEL)
    names = names.filter(pc.and_not(pc.not_equal(names, ""), is_total))
    source, target = pc.index_in(endpoints, names).fill_null(-1).to_numpy().astype(np.int64).reshape(2, -1)
    named = (source >= 0) & (target >= 0)
    summary.skip(np.count_nonzero(~named), "rows of totals, or with no source or no target")
    # This may make two spellings equal, such as '=a and =a.
    unescaped = pa.array(map(composed, unescape_formulas(names).to_pylist()), pa.string()).dictionary_encode()
    source, target = unescaped.indices.to_numpy().astype(np.int64)[[source[named], target[named]]]
    layout, nodes = f"a long table of {len(value):,} rows", unescaped.dictionary.to_pylist()
    return Measurements(layout, nodes, source, target, value[named], unit_in_header(header))
