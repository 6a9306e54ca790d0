"""A parsed table, with the checks that compare its columns with each other or with another table."""

from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Ints
from popray.io.tables.columns import BAD_PERIOD
from popray.io.tables.source import Source
from popray.io.text.name_lookup import find_names, nearest
from popray.io.text.names import quoted
from popray.io.text.numbers import as_flags

Rows = TypeVar("Rows")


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
