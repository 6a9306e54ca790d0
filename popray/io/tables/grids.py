"""A file as rows of text with no header, for tables such as matrices whose shape no schema gives."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Floats
from popray.errors import InputError
from popray.io import limits
from popray.io.input_errors import warn
from popray.io.limits import SPLIT_IT, require_at_most
from popray.io.text.dialects import Dialect, Head, Record, read_head, read_records
from popray.io.text.encodings import read_text
from popray.io.text.names import quoted
from popray.io.text.numbers import ambiguity, is_number, read_numbers

HOLES = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "?", "*"]


@dataclass(frozen=True)
class Grid:
    path: Path
    dialect: Dialect
    rows: list[pa.Array]  # trimmed text, "" for an empty cell; they may differ in length
    lines: list[int]
    margin: int = 0  # empty columns that were dropped on the left

    def is_number(self, cell: str) -> bool:
        return is_number(cell)

    def numbers(self, first_row: int = 0, first_column: int = 0) -> Floats:
        """[row, column] from there on. NaN is a hole: an empty or absent cell, or a word such as NA."""
        rows = [row[first_column:] for row in self.rows[first_row:]]
        lengths = np.array([len(row) for row in rows], np.int64)
        present = np.arange(lengths.max(initial=0)) < lengths[:, None]
        cells = pa.concat_arrays(rows) if rows else pa.array([], pa.string())
        is_hole = pc.is_in(pc.utf8_lower(cells), pa.array(HOLES))
        cells = pc.if_else(is_hole, pa.scalar(None, pa.string()), cells)
        numbers = read_numbers({"": cells}, self.dialect.delimiter)[""]

        def first(flags: Flags) -> tuple[int, str]:
            at = int(flags.argmax())
            row = int(np.searchsorted(np.cumsum(lengths), at, side="right"))
            column = at - lengths[:row].sum() + first_column + self.margin + 1
            return (
                at,
                f"{self.path}, line {self.lines[first_row + row]}: cell {column} is {quoted(cells[at])}",
            )

        if numbers.unreadable.any():
            raise InputError(
                f"{first(numbers.unreadable)[1]}, which is not a number. "
                "Write digits and no unit, or NA where there is no value."
            )
        if numbers.ambiguous.any():
            at, shown = first(numbers.ambiguous)
            raise InputError(f"{shown}, {ambiguity(cells[at])}")
        if numbers.guessed.any():
            at, shown = first(numbers.guessed)
            warn(f"{shown}, {ambiguity(cells[at], numbers.values[at])}")
        values = np.full(present.shape, np.nan)
        values[present] = numbers.values
        return values


def read_grid(path: Path) -> Grid:
    """Without empty rows, comments, a title, and the empty columns on either side."""
    head = read_head(path)
    dialect = Dialect(head.hint or _delimiter(head), padded=True)
    widths = Counter(len(record.cells) for record in head.records(dialect))
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    rows: list[pa.Array] = []
    lines, margin, width = [], limits.MOST_COLUMNS, 0
    for record in islice(read_records([read_text(path)], dialect, path), bool(head.hint), None):
        cells = [cell.strip() for cell in record.cells]
        filled = [place for place, cell in enumerate(cells) if cell]
        is_title = not rows and len(filled) == 1 and not is_number(cells[filled[0]])
        if not filled or is_title or _is_comment(record, dialect, usual):
            continue
        rows.append(pa.array(cells[: limits.MOST_COLUMNS], pa.string()))
        lines.append(record.line)
        margin, width = min(margin, filled[0]), max(width, filled[-1] + 1)
        require_at_most(width, limits.MOST_COLUMNS, "columns", path, SPLIT_IT)
        require_at_most(len(rows) * width, limits.MOST_GRID_CELLS, "cells", path, SPLIT_IT)
    if not rows:
        raise InputError(f"{path} is empty, or has no table in it. Give a file with rows of numbers.")
    return Grid(path, dialect, [row[margin:width] for row in rows], lines, margin)


def _is_comment(record: Record, dialect: Dialect, usual_width: int) -> bool:
    """A label may begin with # too, but then its row is as wide as the others."""
    if not record.is_remark or record.cells[0].strip().lower() in HOLES:
        return False
    return dialect.delimiter == " " or len(record.cells) != usual_width


def _delimiter(head: Head) -> str:
    """The rarest separator that sets apart a fair share of the numbers: the others occur within cells."""
    numbers = {
        delimiter: sum(
            is_number(cell)
            for record in head.records(Dialect(delimiter, padded=True))
            if len(record.cells) > 1
            for cell in record.cells
        )
        for delimiter in "\t;|, "
    }
    most = max(numbers.values())
    if not most:
        return max(",;\t|", key=head.text.count)
    return next(mark for mark, count in numbers.items() if 2 * count >= most + (mark == ","))
