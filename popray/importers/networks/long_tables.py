"""Latency tables with a row for each measurement."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.importers.imported import Account
from popray.importers.networks.matrices import are_words, is_word
from popray.importers.networks.measurements import Measurements
from popray.importers.networks.units import SPELLINGS
from popray.io.tables.batches import read_batches
from popray.io.tables.columns import as_text
from popray.io.tables.grids import MISSING_VALUES, Grid
from popray.io.tables.headers import detect_layout, match_columns, normalise_header
from popray.io.tables.reader import read_header
from popray.io.tables.schema import Column, Schema
from popray.io.text.names import quoted, suggestion, unescape_formulas
from popray.io.text.streams import is_parquet

_OF_A_PLACE = ("", "site", "region", "city", "name", "node", "server", "host", "id")
_OF_A_TIME = ("", "median", "avg", "average", "mean", "p50", "min")
_ROWS_JUDGED = 100
_FAILED = ("timeout", "timed out", "lost", "unreachable")


def _joined(words: tuple[str, ...], others: tuple[str, ...]) -> tuple[str, ...]:
    pairs = ((word, other) for other in others for word in words)
    return tuple(dict.fromkeys(name for a, b in pairs for name in (a + b, b + a) if name))


_TIMES = _joined(("rtt", "roundtrip", "roundtriptime", "latency", "ping", "delay", ""), _OF_A_TIME)
_ENDS = (
    Column("source", "name", aliases=_joined(("source", "src", "from", "origin"), _OF_A_PLACE)),
    Column("target", "name", aliases=_joined(("target", "destination", "dest", "dst", "to"), _OF_A_PLACE)),
)
_VALUE_NAMES = (*(time + unit for time in _TIMES for unit in (*SPELLINGS, "")), "ms", "seconds")


def read_long_table(path: Path, column: str | None, account: Account) -> Measurements | None:
    """None if no header names a source and a target."""
    ends = Schema("latency", _ENDS)
    header = read_header(path, ends)
    found = match_columns(header, ends)
    if len(found) < 2:
        return None
    is_apart = found["target"] - found["source"] != 1
    if is_apart and not is_parquet(path) and detect_layout(path, ends).dialect.delimiter == " ":
        return None  # a title such as "Pings from row to column"
    others = [name for at, name in enumerate(header) if name and at not in found.values()]
    value = _value_column(path, others, column)
    account.read["columns"] = {name: header[at] for name, at in found.items()} | {"rtt": value}
    account.read["ignored_columns"] = [name for name in others if name != value]

    sources, targets, values = [], [], [np.empty(0)]
    for batch in read_batches(path, Schema("latency", (*_ENDS, Column(value, "number")))):
        numbers, text = batch.numbers(value), as_text(batch.cells[value], value, batch.source).fill_null("")
        is_hole = pc.is_in(pc.utf8_lower(text), pa.array([*MISSING_VALUES, *_FAILED])).to_numpy(
            zero_copy_only=False
        )
        if (bad := np.isnan(numbers) & ~is_hole).any():
            raise batch.source.error(
                batch.first_row + int(bad.argmax()),
                f"{value} is {quoted(text[int(bad.argmax())])}. "
                "Make it a plain number, or leave it empty if nothing was measured.",
            )
        sources.append(as_text(batch.cells["source"], "source", batch.source))
        targets.append(as_text(batch.cells["target"], "target", batch.source))
        values.append(numbers)
    return _numbered(pa.chunked_array(sources + targets, pa.string()), np.concatenate(values), value, account)


def _value_column(path: Path, others: list[str], column: str | None) -> str:
    by_fold = {normalise_header(name): name for name in others}
    wanted = _VALUE_NAMES if column is None else (normalise_header(column),)
    if name := next((by_fold[name] for name in wanted if name in by_fold), None):
        return name
    if column is None and len(others) == 1:
        return others[0]
    problem = "no column is known to hold the round trips"
    if column is not None:
        problem = f"there is no column of round trips called {quoted(column)}{suggestion(column, others)}"
    listed = ", ".join(map(quoted, others[:40])) or "none"
    raise InputError(f"{path}: {problem}. Name one with --rtt-column; the other columns are {listed}.")


def is_triples(grid: Grid) -> bool:
    """Whether rows of three cells are source, target and value, rather than a narrow matrix."""
    if any(len(row) != 3 for row in grid.rows):
        return False
    sample = [row.to_pylist() for row in grid.rows[:_ROWS_JUDGED]]
    has_header = is_word(grid, sample[0][2])
    if has_header and len(sample) == 1:  # no measurements follow the header
        return False
    if not sample[0][0]:  # only a matrix has an empty corner cell
        return False
    sources, targets = (are_words(grid, [row[at] for row in sample[1:] or sample]) for at in (0, 1))
    if sources or targets:
        return targets
    return len(sample) > 3 + has_header


def read_triples(grid: Grid, account: Account) -> Measurements:
    header = grid.rows[0][2].as_py()
    has_header = is_word(grid, header)
    cells = pa.concat_arrays(grid.rows[has_header:])
    account.assumed["columns"] = "the three columns are the source, the target and the round trip"
    ends = pa.chunked_array([cells[0::3], cells[1::3]])
    return _numbered(ends, grid.numbers(int(has_header), 2).ravel(), header if has_header else "", account)


def _numbered(ends: pa.ChunkedArray, value: Floats, header: str, account: Account) -> Measurements:
    """`ends` has every source and then every target."""
    names = pc.unique(ends)
    names = names.filter(pc.not_equal(names, ""))
    source, target = pc.index_in(ends, names).fill_null(-1).to_numpy().astype(np.int64).reshape(2, -1)
    named = (source >= 0) & (target >= 0)
    account.skip(np.count_nonzero(~named), "rows with no source or no target")
    # Two spellings are one name once their apostrophes are off.
    plain = unescape_formulas(names).dictionary_encode()
    node = plain.indices.to_numpy().astype(np.int64)
    layout = f"a long table of {len(value):,} rows"
    return Measurements(
        layout, plain.dictionary.to_pylist(), node[source[named]], node[target[named]], value[named], header
    )
