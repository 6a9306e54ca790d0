"""A table that has been read, and the tests of one of its columns against others."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Ints
from popray.io.tables.columns import BAD_PERIOD
from popray.io.tables.source import Source
from popray.io.text.name_lookup import find, nearest
from popray.io.text.names import quoted
from popray.io.text.numbers import as_flags


@dataclass(frozen=True)
class Table:
    """Every column of a schema. A cell that was reported as bad is not reported again."""

    source: Source
    columns: dict[str, Any]
    headers: dict[str, str] = field(default_factory=dict)  # of the columns that were present, as typed
    has_every_row: bool = True

    def __getitem__(self, column: str) -> Any:
        return self.columns[column]

    def to_arrow(self) -> pa.Table:
        return pa.table(self.columns)

    def lists_every(self, column: str) -> bool:
        """If not, a name's absence from the column proves nothing."""
        return self.has_every_row and column in self.headers

    def unique_names(self, column: str) -> pa.Array:
        names = self[column]
        if column in self.headers and len(pc.unique(names)) < len(names):
            first = pc.index_in(names, names).to_numpy()
            self.source.refuse(
                (first != np.arange(len(names))) & as_flags(names.is_valid()),
                lambda row: (
                    f"{column} {quoted(names[row])} is repeated: it is also on "
                    f"{self.source.position(int(first[row]))}. Rename or remove one of them."
                ),
            )
        return names

    def look_up(self, column: str, names: pa.Array, listed_in: str) -> Ints:
        """The position in `names` of each cell of a column; −1 where a fault was gathered."""
        cells = self[column]
        found = find(cells, names)
        self.source.refuse(
            (found < 0) & as_flags(cells.is_valid()),
            lambda row: (
                f"{column} {quoted(cells[row])} is not in {listed_in}"
                f"{nearest(cells[row].as_py(), names)}. Correct the name, or add it there."
            ),
            cells,
        )
        return found

    def refer(self, column: str, other: "Table", key: str) -> Ints:
        if other.lists_every(key):
            return self.look_up(column, other[key], other.source.name)
        return find(self[column], other[key])

    def periods(self, column: str, horizon: int) -> Ints:
        periods = self[column]
        self.source.refuse(
            beyond := periods >= horizon,
            lambda row: (
                f"{column} {periods[row]} is outside the horizon. "
                f"The instance has periods = {horizon}, so use 0 to {horizon - 1}."
            ),
        )
        return np.where(beyond, BAD_PERIOD, periods) if beyond.any() else periods

    def require_order(self, first: Ints, last: Ints) -> None:
        self.source.refuse(
            (first > last) & (last != BAD_PERIOD),
            lambda row: f"first_period {first[row]} is after last_period {last[row]}. Swap or correct them.",
        )
