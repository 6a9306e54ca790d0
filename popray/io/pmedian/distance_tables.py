"""The distances from clients to candidates, as a long table or as a matrix.

The clients' ids tell which side is theirs, since tools differ in which they call the origin.
"""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Floats, Longs
from popray.errors import InputError
from popray.io import limits
from popray.io.tables.batches import sample_table
from popray.io.tables.grids import Grid, is_word, read_grid
from popray.io.tables.headers import match_columns, normalise_header
from popray.io.tables.reader import read_external_table
from popray.io.tables.schema import Column, Range, Schema
from popray.io.text.names import quoted, quoted_list, unescape_formulas
from popray.io.text.numbers import MISSING_VALUES, is_number
from popray.io.text.streams import is_parquet

_SIDES = {
    "origin": "origin from source src client customer demand input point",
    "destination": "destination to target dest dst candidate facility site depot store warehouse supply",
}
_ENDINGS = ("id", "name", "", "node")
_END_COLUMNS = tuple(
    Column(side, "name", aliases=(*map("".join, product(words.split(), _ENDINGS)), "name"))
    for side, words in _SIDES.items()
)
_MEASURES = (
    "distance dist length cost networkcost km miles meters metres duration time traveltime minutes rtt"
)
_DISTANCE_NAMES = tuple(
    start + measure + unit
    for measure in _MEASURES.split()
    for start in ("", "total", "road", "network", "drive", "driving", "travel")
    for unit in ("", "km", "m", "mi", "miles", "meters", "metres", "s", "seconds", "min", "minutes", "ms")
)


class DistancePairs(NamedTuple):
    clients: list[str]
    candidates: list[str]
    client: Longs  # [pair]
    candidate: Longs
    distance: Floats  # NaN or infinity where there is no route
    described: str


def read_distances(path: Path, clients: Sequence[str]) -> DistancePairs:
    schema = Schema("distances", _END_COLUMNS)
    header = list(sample_table(path, schema))
    ends = [header[position] for position in match_columns(header, schema).values()]
    by_name = {normalise_header(name): name for name in header if name and name not in ends}
    value = next((by_name[name] for name in _DISTANCE_NAMES if name in by_name), None)
    named = [name for name in header if name]
    if len(ends) == 2 and value is None and len(by_name) == 1:
        (value,) = by_name.values()
    if len(ends) < 2 and value is not None and len(named) == 3:
        ends = [name for name in named if name != value]
    if len(ends) == 2 and value is not None:
        return _from_long_table(path, ends, value, clients)
    if len(ends) == 2 or path.is_dir() or is_parquet(path):
        raise InputError(
            f"{path} has the columns {quoted_list(named)}. Call three of them origin, destination and "
            "distance. A matrix must be one text file or workbook."
        )
    grid = read_grid(path)
    first_cells = [row[0].as_py() for row in grid.rows[1:]]
    if {len(row) for row in grid.rows} == {3} and len(set(first_cells)) < len(first_cells) > len(clients):
        return _from_triples(grid, clients)
    return _from_matrix(grid, clients)


def _from_long_table(path: Path, ends: list[str], value: str, clients: Sequence[str]) -> DistancePairs:
    distance = Column(value, "number", required=False, allowed=Range(infinite=True), unknown=MISSING_VALUES)
    columns = (*(Column(end, "name") for end in ends), distance)
    table = read_external_table(path, Schema("distances", columns, limits.MAX_PAIRS))
    return _pairs([table[end] for end in ends], table[value], clients, f"its column {quoted(value)}")


def _from_triples(grid: Grid, clients: Sequence[str]) -> DistancePairs:
    """Three columns, in the first of which the names repeat."""
    has_header = int(not is_number(grid.rows[0][2].as_py()))
    cells = unescape_formulas(pa.concat_arrays(grid.rows[has_header:]))
    distance = _distances(grid, has_header, 2).ravel()
    return _pairs([cells[0::3], cells[1::3]], distance, clients, "its third column")


def _pairs(ends: list[pa.Array], distance: Floats, clients: Sequence[str], described: str) -> DistancePairs:
    found = [pc.sum(pc.is_in(pa.array(clients, pa.string()), end)).as_py() for end in ends]
    origin, destination = (end.dictionary_encode() for end in ends[:: -1 if found[1] > found[0] else 1])
    client, candidate = (end.indices.to_numpy().astype(np.int64) for end in (origin, destination))
    names = origin.dictionary.to_pylist(), destination.dictionary.to_pylist()
    return DistancePairs(*names, client, candidate, distance, described)


def _distances(grid: Grid, first_row: int, first_column: int) -> Floats:
    values = grid.numbers(first_row, first_column)
    if (values < 0).any():
        line = grid.lines[first_row + int((values < 0).any(axis=1).argmax())]
        raise InputError(f"{grid.path}, line {line}: a distance is negative. Write NA for no route.")
    return values


def _from_matrix(grid: Grid, clients: Sequence[str]) -> DistancePairs:
    width, (top, side) = max(map(len, grid.rows)), grid.edges()
    grid.require_even_rows(1, "there is no route")
    ours, top = set(clients), [""] * (width - len(top)) + top  # R writes no corner
    in_rows, in_columns = len(ours & set(side)), len(ours & set(top))
    rows_are_clients = 2 * in_rows > len(ours) and in_rows >= in_columns
    columns_are_clients = 2 * in_columns > len(ours)
    is_bare = (
        len(grid.rows) == len(ours) and not any(map(is_word, top + side)) and top[0] != "" and side != clients
    )
    if is_bare:
        has_top = has_side = False
    elif rows_are_clients:
        has_top, has_side = side[0] not in ours or len(side) > len(set(side)), True
    elif columns_are_clients:
        has_top, has_side = True, top[0] not in ours or len(top) > len(set(top))
    elif len(grid.rows) == len(ours) + 1 and not any(map(is_word, side[1:])) and top[0] != "":
        has_top, has_side = True, False
    else:
        raise InputError(
            f"{grid.path}: neither the rows nor the columns are labelled with the clients' ids, such as "
            f"{quoted(clients[0])}. Label them, or give a long table with origin, destination and distance."
        )
    values = _distances(grid, int(has_top), int(has_side))
    rows = grid.require_labels(side[has_top:], "row") if has_side else []
    columns = grid.require_labels(top[has_side:], "column") if has_top else []
    if columns_are_clients and not (is_bare or rows_are_clients) and (has_side or len(values) != len(ours)):
        rows, columns, values = columns, rows, values.T
    client, candidate = np.indices(values.shape).reshape(2, -1)
    described = f"a {len(values):,} × {values.shape[1]:,} matrix"
    if not rows:
        described += ", whose rows are the clients in their order"
    columns = columns or [""] * values.shape[1]
    return DistancePairs(rows or list(clients), columns, client, candidate, values.ravel(), described)
