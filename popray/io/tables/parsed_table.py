"""A parsed table, with the checks that compare its columns with each other or with another table."""

from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Floats, Ints
from popray.io.tables.columns import BAD_PERIOD
from popray.io.tables.schema import Schema
from popray.io.tables.source import Source
from popray.io.text.name_lookup import find_names, nearest
from popray.io.text.names import TOTAL_LABEL, quoted
from popray.io.text.numbers import as_flags

Rows = TypeVar("Rows")
_MOST_LABELS = 1000  # of the rows labelled as totals, only the last so many are checked


@dataclass(frozen=True)
class ParsedTable:
    """Has every column of its schema. Checks skip the cells that were already reported as invalid."""

    source: Source
    columns: dict[str, Any]
    headers: dict[str, str] = field(default_factory=dict)  # each present column's name in the file
    has_every_row: bool = True  # False if rows were dropped as unreadable

    def __getitem__(self, column: str) -> Any:
        return self.columns[column]

    def as_rows(self, kind: type[Rows], **changed: Any) -> Rows:
        """A dataclass whose other fields are the columns of those names."""
        return kind(**{name: self[name] for name in self.columns.keys() & kind.__annotations__} | changed)

    def is_complete(self, column: str) -> bool:
        """Whether the column was read in full. If not, a name that it lacks may still be valid."""
        return self.has_every_row and column in self.headers

    def unique_names(self, column: str) -> pa.Array:
        names = self[column]
        if column in self.headers and len(pc.unique(names)) < len(names):
            first = pc.index_in(names, names).to_numpy()
            self.source.reject_rows(
                (first != np.arange(len(names))) & as_flags(names.is_valid()),
                lambda row: (
                    f"{column} {quoted(names[row])} is repeated: it is also on "
                    f"{self.source.position(int(first[row]))}. Rename or remove one of them."
                ),
            )
        return names

    def look_up(self, column: str, names: pa.Array, listed_in: str) -> Ints:
        """The index in `names` of each cell of a column. An unknown name is reported, and gives −1."""
        cells = self[column]
        found = find_names(cells, names)
        self.source.reject_rows(
            (found < 0) & as_flags(cells.is_valid()),
            lambda row: (
                f"{column} {quoted(cells[row])} is not in {listed_in}"
                f"{nearest(cells[row].as_py(), names)}. Correct the name, or add it there."
            ),
            cells,
        )
        return found

    def resolve_foreign_key(self, column: str, other: "ParsedTable", key: str) -> Ints:
        """The row of `other` that each cell names. Unknown names are errors only if `other` is complete."""
        if other.is_complete(key):
            return self.look_up(column, other[key], other.source.name)
        return find_names(self[column], other[key])

    def periods(self, column: str, horizon: int) -> Ints:
        periods = self[column]
        self.source.reject_rows(
            beyond := periods >= horizon,
            lambda row: (
                f"{column} {periods[row]} is outside the horizon. "
                f"The instance has periods = {horizon}, so use 0 to {horizon - 1}."
            ),
        )
        return np.where(beyond, BAD_PERIOD, periods) if beyond.any() else periods

    def require_ordered_periods(self, first: Ints, last: Ints) -> None:
        self.source.reject_rows(
            (first > last) & (last != BAD_PERIOD),
            lambda row: f"first_period {first[row]} is after last_period {last[row]}. Swap or correct them.",
        )


def reject_totals(table: ParsedTable, schema: Schema, is_external: bool) -> None:
    """Refuse a spreadsheet's rows of totals or averages, which would be read as one more server, say.

    Both a row's label and its figures must fit. In an external table, the label is enough for the last row.
    """
    present = [column for column in schema.columns if column.name in table.headers]
    figures = [table[column.name] for column in present if column.kind == "number"]
    keys = present if is_external else [column for column in present if column is schema.columns[0]]
    for names in (table[column.name] for column in keys if column.kind == "name"):
        distinct = pc.unique(names)
        labels = distinct.filter(pc.match_substring_regex(distinct, TOTAL_LABEL))
        is_label = as_flags(pc.is_in(names, labels))
        for row in np.flatnonzero(is_label)[-_MOST_LABELS:].tolist():
            section = slice(np.flatnonzero(is_label[:row]).max(initial=-1) + 1, row)
            found = [
                _sums_up(values[row], values[rows])
                for values in figures
                for rows in (section, ~is_label)
                if values[row] > 0
            ]
            if any(found) or (is_external and 0 < row == len(names) - 1 and is_label.sum() == 1):
                problem = f"{quoted(names[row])} is a row of totals or averages. Remove it, or rename it."
                table.source.reject_rows(np.arange(len(names)) == row, lambda _, text=problem: text)  # type: ignore[misc]


def _sums_up(value: float, others: Floats) -> bool:
    others = others[np.isfinite(others)]
    if len(others) == 0:
        return False
    rounding = 0.5 if value.is_integer() and value > 20 else 0.0
    return bool(np.isclose(value, [others.sum(), others.mean(), np.median(others)], 2e-3, rounding).any())
