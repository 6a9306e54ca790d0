"""The one reader of tables: from CSV, Parquet or memory to checked columns that remember their source."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from popray.arrays import Ints
from popray.errors import InputError
from popray.formats import csv_files
from popray.formats.columns import default_column, parse_column
from popray.formats.names import quoted, suggestion
from popray.formats.schema import Schema
from popray.formats.source import Source
from popray.formats.uris import Uri

FORMATS = ("csv", "parquet")

PathLike = str | os.PathLike[str] | Uri  # text may be a URI too
TableLike = Any  # an Arrow table, a data frame or a dict of columns


@dataclass(frozen=True)
class Table:
    """Every column of a schema, each valid by itself. The methods test one column against others."""

    source: Source
    columns: dict[str, Any]

    def __getitem__(self, column: str) -> Any:
        return self.columns[column]

    def to_arrow(self) -> pa.Table:
        return pa.table(self.columns)

    def unique_names(self, column: str) -> pa.Array:
        names = self[column]
        if len(pc.unique(names)) < len(names):
            first = pc.index_in(names, names).to_numpy()
            self.source.refuse(
                first != np.arange(len(names)),
                lambda row: (
                    f"{column} {quoted(names[row])} is repeated: it is also on "
                    f"{self.source.position(int(first[row]))}. Rename or remove one of them."
                ),
            )
        return names

    def look_up(self, column: str, names: pa.Array, listed_in: str) -> Ints:
        """The position in `names` of each cell of a column."""
        cells = self[column]
        found = np.array(pc.index_in(cells, names).fill_null(-1).to_numpy(), np.int32)
        self.source.refuse(
            found < 0,
            lambda row: (
                f"{column} {quoted(cells[row])} is not in {listed_in}"
                f"{suggestion(cells[row].as_py(), names)}. Correct the name, or add it there."
            ),
        )
        return found

    def periods(self, column: str, horizon: int) -> Ints:
        periods = self[column]
        self.source.refuse(
            periods >= horizon,
            lambda row: (
                f"{column} {periods[row]} is outside the horizon. "
                f"The instance has periods = {horizon}, so use 0 to {horizon - 1}."
            ),
        )
        return periods

    def require_order(self, first: Ints, last: Ints) -> None:
        self.source.refuse(
            first > last,
            lambda row: f"first_period {first[row]} is after last_period {last[row]}. Swap or correct them.",
        )


def file_names(*schemas: Schema) -> frozenset[str]:
    return frozenset(f"{schema.name}.{format}" for schema in schemas for format in FORMATS)


def existing_folder(folder: Path, kind: str) -> Path:
    if not os.path.isdir(folder):
        problem = "is a file" if os.path.exists(folder) else "does not exist"
        raise InputError(f"{folder} {problem}. Give the folder that holds the {kind}'s tables.")
    return folder


def find_table(folder: Path, schema: Schema) -> Path | None:
    found = [path for format in FORMATS if os.path.lexists(path := folder / f"{schema.name}.{format}")]
    if len(found) > 1:
        raise InputError(f"{folder} has both {found[0].name} and {found[1].name}. Remove one of them.")
    return found[0] if found else None


def read_table(folder: Path, schema: Schema) -> Table:
    path = find_table(folder, schema)
    if path is None:
        raise InputError(
            f"{folder} has no {schema.name}.csv or {schema.name}.parquet. "
            f"Add one with the columns {_required(schema)}."
        )
    source = Source(path.name, path)
    try:
        if source.is_csv:
            table = csv_files.read_text(path, _known_columns(csv_files.read_header(path), schema, source))
        else:
            with pq.ParquetFile(path) as file:
                table = file.read(_known_columns(file.schema_arrow.names, schema, source))
            table.validate(full=True)  # Parquet's text is not tested for UTF-8 as it is read
    except (OSError, UnicodeError, pa.ArrowException) as error:
        raise InputError(
            f"{path} cannot be read ({str(error).strip()}). Check that it is a whole, readable "
            f"{'CSV' if source.is_csv else 'Parquet'} file."
        ) from error
    return _parse(table.column_names, table.column, schema, source)


def read_optional_table(folder: Path, schema: Schema) -> Table | None:
    return read_table(folder, schema) if find_table(folder, schema) else None


def take_table(data: TableLike, schema: Schema) -> Table:
    source = Source(f"the {schema.name} table")
    if isinstance(data, pa.Table | pa.RecordBatch):
        header = data.column_names
    elif isinstance(data, Mapping):
        header = list(data)
    elif hasattr(data, "columns"):
        header = list(data.columns)
    else:
        raise InputError(
            f"{source} is a {type(data).__name__}. Give an Arrow table, a data frame or a dict of columns."
        )
    return _parse(_known_columns(header, schema, source), lambda name: data[name], schema, source)


def _known_columns(header: Sequence[Any], schema: Schema, source: Source) -> list[str]:
    where = f"{source}, {source.position(-1)}" if source.is_csv else source
    for column in schema.columns:
        if header.count(column.name) > 1:
            raise InputError(f'{where}: the column "{column.name}" is repeated. Keep one of them.')
        if column.required and column.name not in header:
            unknown = [str(name) for name in header if name not in schema.column_names]
            close = suggestion(column.name, unknown).replace("did you mean", "is it")
            raise InputError(
                f'{where}: the column "{column.name}" is missing{close}. '
                f"The table needs the columns {_required(schema)}."
            )
    return [name for name in schema.column_names if name in header]


def _required(schema: Schema) -> str:
    return ", ".join(column.name for column in schema.columns if column.required)


def _parse(present: list[str], cells_of: Callable[[str], Any], schema: Schema, source: Source) -> Table:
    columns: dict[str, Any] = {}
    for column in schema.columns:
        if column.name in present:
            columns[column.name] = parse_column(
                _as_array(cells_of(column.name), column.name, source), column, source
            )
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"{source}: the columns differ in length ({listed}). Give each one cell a row.")
    rows = lengths[present[0]]
    absent = {c.name: default_column(c, rows) for c in schema.columns if c.name not in present}
    return Table(source, columns | absent)


def _as_array(cells: Any, name: str, source: Source) -> pa.Array:
    if isinstance(cells, str | bytes) or not hasattr(cells, "__len__"):
        raise InputError(
            f"{source}: {name} is the single value {quoted(cells)}. Give a list, one for each row."
        )
    if not isinstance(cells, pa.Array | pa.ChunkedArray):
        try:
            cells = pa.array(cells)
        except (pa.ArrowException, TypeError, OverflowError):
            # Mixed types: as text, the cell at fault is found and reported like one in a file.
            cells = pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    return cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
