"""Reading a file as rows of text with no schema, for tables such as latency matrices."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.io import limits
from popray.io.limits import SPLIT_REMEDY, require_at_most
from popray.io.text.dialects import Dialect, FileSample, Record, read_records, read_sample, table_blocks
from popray.io.text.name_lookup import composed
from popray.io.text.names import TOTAL_LABEL, quoted, unescape_formulas
from popray.io.text.numbers import (
    MISSING_VALUES,
    describe_ambiguity,
    is_number,
    missing_as_null,
    read_numbers,
)
from popray.io.text.streams import GARBLED, decode, require_text


@dataclass(frozen=True)
class Grid:
    path: Path
    dialect: Dialect
    rows: list[pa.Array]  # trimmed text, "" for an empty cell; rows may differ in length
    lines: list[int]  # the line number of each row
    margin: int = 0  # empty columns that were dropped on the left
    title: Record | None = None  # the last row of one text cell above the table, which may instead be a label

    def require_labels(self, labels: list[str], kind: str) -> list[str]:
        """Return the labels if each is present and unique. `kind` is "row" or "column"."""
        problem = ""
        if "" in labels:
            problem = f"{kind} {labels.index('') + 1} of the values has no label. Give it one"
        elif repeated := [label for label, count in Counter(labels).items() if count > 1]:
            problem = f"the {kind} label {quoted(repeated[0])} is repeated. Rename or remove one of them"
        elif len(labels) > 1 and pc.match_substring_regex(labels[-1], TOTAL_LABEL).as_py():
            problem = f"the {kind} {quoted(labels[-1])} has totals or averages. Remove it, or rename it"
        if problem:
            raise InputError(f"{self.path}: {problem}.")
        return labels

    def edges(self) -> tuple[list[str], list[str]]:
        """The first row and the first column."""
        side = pa.concat_arrays([row[:1] for row in self.rows])
        return unescape_formulas(self.rows[0]).to_pylist(), unescape_formulas(side).to_pylist()

    def require_even_rows(self, first_row: int, missing: str, may_be_triangle: bool = False) -> None:
        """An omitted cell would shift the rest of its row into the wrong columns."""
        lengths = np.array([len(row) for row in self.rows[first_row:]], np.int64)
        if may_be_triangle and (np.diff(lengths) == 1).all():
            return
        usual = np.bincount(lengths, minlength=1).argmax()
        for row in np.flatnonzero(lengths != usual):
            raise InputError(
                f"{self.path}, line {self.lines[first_row + row]}: this row has {lengths[row]:,} cells and "
                f"others have {usual:,}. Give every row the same number, with NA where {missing}."
            )

    def numbers(self, first_row: int = 0, first_column: int = 0) -> Floats:
        """Parse the cells from that row and column on, as [row, column]. Empty cells and NA give NaN."""
        rows = [row[first_column:] for row in self.rows[first_row:]]
        lengths = np.array([len(row) for row in rows], np.int64)
        present = np.arange(lengths.max(initial=0)) < lengths[:, None]
        cells = missing_as_null(pa.concat_arrays(rows) if rows else pa.array([], pa.string()))
        numbers = read_numbers({"": cells}, self.dialect.delimiter)[""]
        for at in (*np.flatnonzero(numbers.unreadable)[:1], *np.flatnonzero(numbers.ambiguous)[:1]):
            row, column = np.argwhere(present)[at] + (first_row, first_column + self.margin + 1)
            why = "which is not a number. Write digits and no unit, or NA where there is no value."
            why = why if numbers.unreadable[at] else describe_ambiguity(cells[at])
            raise InputError(
                f"{self.path}, line {self.lines[row]}: cell {column} is {quoted(cells[at])}, {why}"
            )
        values = np.full(present.shape, np.nan)
        values[present] = numbers.values
        return values


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor a missing value, and so may be a label."""
    return not is_number(cell) and cell.lower() not in MISSING_VALUES


def read_grid(path: Path) -> Grid:
    """Drop empty rows, comments, a title line, and the empty columns on either side."""
    sample = read_sample(path)
    dialect = Dialect(sample.declared_delimiter or _detect_delimiter(sample), padded=True)
    widths = Counter(len(record.cells) for record in sample.records(dialect))
    usual_width = max(widths, key=lambda width: (widths[width], width), default=0)
    rows: list[pa.Array] = []
    lines, margin, width, title = [], limits.MAX_COLUMNS, 0, None
    require_text(sample.text.encode(), path)
    texts = (composed(decode(block, path)) for block in table_blocks(path, 1 << 20, limits.MAX_TEXT_BYTES))
    for record in islice(read_records(texts, dialect, path), bool(sample.declared_delimiter), None):
        cells = [cell.strip() for cell in record.cells]
        non_empty = [position for position, cell in enumerate(cells) if cell]
        is_title = not rows and len(non_empty) == 1 and not is_number(cells[non_empty[0]])
        if is_title and not record.is_comment:
            title = record
        if not non_empty or is_title or _is_comment(record, dialect, usual_width):
            continue
        if GARBLED in "".join(cells):
            raise InputError(f"{path}, line {record.line}: its code page is unknown. Save the file as UTF-8.")
        rows.append(pa.array(cells[: limits.MAX_COLUMNS], pa.string()))
        lines.append(record.line)
        margin, width = min(margin, non_empty[0]), max(width, non_empty[-1] + 1)
        require_at_most(width, limits.MAX_COLUMNS, "columns", path, SPLIT_REMEDY)
        require_at_most(len(rows) * width, limits.MAX_GRID_CELLS, "cells", path, SPLIT_REMEDY)
    if not rows:
        raise InputError(f"{path} is empty, or has no table in it. Give a file with rows of numbers.")
    return Grid(path, dialect, [row[margin:width] for row in rows], lines, margin, title)


def _is_comment(record: Record, dialect: Dialect, usual_width: int) -> bool:
    """A label may also begin with #, but then its row is as wide as the others."""
    if not record.is_comment or record.cells[0].strip().lower() in MISSING_VALUES:
        return False
    return dialect.delimiter == " " or len(record.cells) != usual_width


def _detect_delimiter(sample: FileSample) -> str:
    """The first candidate that isolates at least half as many numbers as the best one.

    Candidates are in order of how rarely they occur inside a cell, so `1,5;2,5` splits at the semicolon.
    """
    numbers = {
        delimiter: sum(
            is_number(cell)
            for record in sample.records(Dialect(delimiter, padded=True))
            if len(record.cells) > 1
            for cell in record.cells
        )
        for delimiter in "\t;|, "
    }
    best = max(numbers.values())
    if not best:
        return max(",;\t|", key=sample.text.count)
    return next(mark for mark, count in numbers.items() if 2 * count >= best + (mark == ","))
