"""Latency matrices, with or without row and column labels."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.importers.networks.network import Measurements
from popray.importers.networks.units import unit_in_corner, unit_in_header
from popray.io.input_errors import warn
from popray.io.tables.grids import Grid, is_word
from popray.io.text.names import quoted, suggestion
from popray.io.text.namesakes import qualified_names
from popray.io.text.numbers import is_number

_MAX_LABEL_COLUMNS = 4
# As shares of the median value off the diagonal:
_MAX_DIAGONAL = 0.5  # a diagonal whose median is larger is not one
_SMALL_DIAGONAL = 0.2  # one with no larger value very probably is
_LAYOUT_REMEDY = (
    "Give a square matrix, with or without labels, or a long table with the columns source, target, rtt_ms."
)


def are_words(cells: list[str]) -> bool:
    """Decided by majority, because `NA` and `007` can be labels, and a damaged value is not a label."""
    return sum(is_word(cell) for cell in cells) >= max(1, sum(map(is_number, cells)))


def read_matrix(grid: Grid) -> Measurements:
    grid = _with_one_label_column(grid)
    top, side = grid.edges()
    width = max(map(len, grid.rows[1:]))
    has_top, has_side = _labelled_sides(grid, top, side, width)
    grid.require_even_rows(has_top, "nothing was measured", may_be_triangle=True)
    values = grid.numbers(int(has_top), int(has_side))
    has_corner = has_top and has_side and len(top) != width - 1
    column_labels = grid.require_labels(top[has_corner:], "column") if has_top else []
    if has_side and not has_top and (first_label := _label_taken_for_title(grid, values)):
        side, values = [first_label, *side], np.pad(values, ((1, 0), (0, 1)), constant_values=np.nan)
    row_labels = grid.require_labels(side[has_top:], "row") if has_side else []
    if missing := max(0, len(column_labels) - values.shape[1]):
        values = np.pad(values, ((0, 0), (0, missing)), constant_values=np.nan)

    rows, columns = values.shape
    if has_top and len(column_labels) != columns:
        raise InputError(
            f"{grid.path} has {len(column_labels):,} column labels for {columns:,} columns. {_LAYOUT_REMEDY}"
        )
    if rows != columns and not (has_top and has_side):
        raise InputError(f"{grid.path} has {rows:,} rows and {columns:,} columns of values. {_LAYOUT_REMEDY}")
    if not (has_top or has_side):
        _require_a_diagonal(grid, values)
    elif has_top != has_side:
        _require_a_diagonal_if_triangle(grid, values)
    row_labels = row_labels or column_labels or [f"n{row}" for row in range(rows)]
    column_labels = _match_case(column_labels or row_labels, row_labels)
    if rows == columns and (unpaired := sorted(set(column_labels) - set(row_labels))):
        raise InputError(
            f"{grid.path}, line {grid.lines[0]}: the column {quoted(unpaired[0])} has no row"
            f"{suggestion(unpaired[0], sorted(set(row_labels) - set(column_labels)))}. "
            "Label rows and columns alike, or, if they are different places, "
            "give a long table with the columns source, target, rtt_ms."
        )
    number = {name: node for node, name in enumerate(dict.fromkeys(row_labels + column_labels))}
    source, target = np.repeat(np.arange(rows), columns), np.tile([*map(number.get, column_labels)], rows)
    layout = f"{'a labelled' if has_top or has_side else 'an unlabelled'} {rows:,} × {columns:,} matrix"
    corner = top[0] if has_corner else ""
    units = unit_in_corner(corner), unit_in_header(corner)
    return Measurements(layout, list(number), source, target, values.ravel(), *units)


def _with_one_label_column(grid: Grid) -> Grid:
    """Further columns of words, such as a country beside each city, only tell apart rows of the same name."""
    if len({len(row) for row in grid.rows}) > 1:
        return grid
    top, columns = grid.rows[0].to_pylist(), []
    for position in range(min(len(top) - 2, _MAX_LABEL_COLUMNS)):
        cells = [row[position].as_py() for row in grid.rows[1:]]
        if any(map(is_number, cells)) or not are_words(cells):
            break
        columns.append(cells)
    if len(columns) < 2:
        return grid
    labels = top[len(columns) :]
    names = max(columns, key=lambda cells: len(set(cells) & set(labels)))
    rows = qualified_names(names, [cells for cells in columns if cells is not names])
    if rows != names and labels != rows:
        if [re.sub(r"\.\d+$", "", label) for label in labels] != names:  # pandas writes a second London.1
            raise InputError(
                f"{grid.path}, line {grid.lines[0]}: some places share a name, and the columns are not in "
                "the order of the rows, so they cannot be told apart. Put them in that order, or rename them."
            )
        labels = rows
    values = (row[len(columns) :] for row in grid.rows[1:])
    below = (pa.concat_arrays([pa.array([name]), row]) for name, row in zip(rows, values, strict=True))
    return replace(grid, rows=[pa.array([top[0], *labels]), *below], margin=grid.margin + len(columns) - 1)


def _labelled_sides(grid: Grid, top: list[str], side: list[str], width: int) -> tuple[bool, bool]:
    """Whether the first row, and the first column, are labels."""
    has_top, has_side = are_words(top[1:]), are_words(side[1:])
    if has_top or has_side:
        return has_top, has_side
    # Numeric labels are equal along both sides, but so are a symmetric matrix's first row and column.
    labels = top if len(top) == width - 1 else top[1:]
    if sorted(labels) != sorted(set(side[1:])) or len(labels) != len(side) - 1:
        return False, False
    if len(top) == width - 1 or is_word(top[0]):
        return True, True
    if is_number(top[0]):
        return False, False
    # The corner is empty, which is also true of an unlabelled matrix with an empty diagonal.
    has_diagonal = any(is_number(row[at].as_py()) for at, row in enumerate(grid.rows) if at < len(row))
    is_sequence = labels in ([str(first + index) for index in range(len(labels))] for first in (0, 1))
    return (has_diagonal or is_sequence,) * 2


def _label_taken_for_title(grid: Grid, values: Floats) -> str | None:
    """A lower triangle with no diagonal begins with a row that has only a label, and so looks like a title.

    The rows below it have the shape of a smaller triangle with a diagonal, so only the values tell.
    """
    rows, columns = values.shape
    if grid.title is None or rows != columns or not np.isnan(values[~np.tri(rows, dtype=bool)]).all():
        return None
    diagonal, typical = _diagonal_and_typical_value(values)
    if not len(diagonal) or np.median(diagonal) == 0 or np.isnan(typical):
        return None
    label = grid.title.non_empty_cells[0].strip()
    is_title = diagonal.max() <= _SMALL_DIAGONAL * typical
    if np.median(diagonal) <= _MAX_DIAGONAL * typical:
        reading = (
            "a title, and each row's last value as the diagonal. If it is a node, end every row with 0"
            if is_title
            else "the first node of a triangle with no diagonal. If it is a title, begin its line with #"
        )
        warn(f"{grid.path}, line {grid.title.line}: {quoted(label)} is read as {reading}.")
    return None if is_title else label


def _diagonal_and_typical_value(values: Floats) -> tuple[Floats, float]:
    """The measured values on the diagonal, and the median of the others, or NaN."""
    diagonal, others = np.diag(values), values[~np.eye(len(values), dtype=bool) & (values > 0)]
    return diagonal[diagonal >= 0], float(np.median(others)) if len(others) else np.nan


def _is_triangle(values: Floats) -> bool:
    return not (np.triu(values, 1) > 0).any() or not (np.tril(values, -1) > 0).any()


def _require_a_diagonal(grid: Grid, values: Floats) -> None:
    """Without labels, only a diagonal near 0 shows that row i and column i are the same node."""
    diagonal, typical = _diagonal_and_typical_value(values)
    if len(diagonal) and np.median(diagonal) > typical * (0 if _is_triangle(values) else _MAX_DIAGONAL):
        raise InputError(
            f"{grid.path} has no labels, and its diagonal is not near 0, so it may not be a whole matrix. "
            "Write 0 on the diagonal, or label the rows and columns. A long table needs the header "
            "source, target, rtt_ms."
        )


def _require_a_diagonal_if_triangle(grid: Grid, values: Floats) -> None:
    """With labels on one side only, a triangle that omits its diagonal would be read shifted by one node."""
    diagonal, typical = _diagonal_and_typical_value(values)
    is_triangle = _is_triangle(values) or _is_triangle(values[:, ::-1])
    if is_triangle and len(diagonal) and np.median(diagonal) > _MAX_DIAGONAL * typical:
        raise InputError(
            f"{grid.path}, line {grid.lines[0]}: this triangle's diagonal is not near 0, so its values may "
            "be shifted by one node. Give every node a row, with 0 on the diagonal, or label both the rows "
            "and the columns."
        )


def _match_case(labels: list[str], others: list[str]) -> list[str]:
    """Give a label the spelling that it has in `others`, if the two differ only in case."""
    free = {other.casefold(): other for other in sorted(set(others) - set(labels))}
    known = set(others)
    return [label if label in known else free.pop(label.casefold(), label) for label in labels]
