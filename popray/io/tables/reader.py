"""Reading a table from a file, a folder of parts or memory into validated columns."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from popray.errors import InputError
from popray.io.input_errors import ErrorCollector, collect_errors, warn
from popray.io.limits import SPLIT_REMEDY, require_at_most
from popray.io.tables import parquet_files
from popray.io.tables.cells import read_cells
from popray.io.tables.columns import as_array, default_column, parse_columns
from popray.io.tables.headers import detect_layout, how_to_enable, validate_header
from popray.io.tables.parsed_table import ParsedTable
from popray.io.tables.parts import parts_of
from popray.io.tables.schema import Schema
from popray.io.tables.source import Source
from popray.io.tables.table_files import TableFiles, find_table, similar_name_remedy
from popray.io.tables.totals import warn_of_totals_row
from popray.io.text.names import quoted
from popray.io.text.streams import is_parquet

TableLike = Any  # an Arrow table, a data frame or a dict of columns


def existing_folder(folder: Path, kind: str) -> Path:
    if not os.path.isdir(folder):
        problem = "is a file" if os.path.exists(folder) else "does not exist"
        raise InputError(f"{folder} {problem}. Give the folder that holds the {kind}'s tables.")
    return folder


def read_external_table(path: Path, schema: Schema) -> ParsedTable:
    """Read a file that is not one of popray's own tables. Spaces around CSV names are stripped."""
    with collect_errors() as errors:
        table = _from_file(Source(path.name, path, errors=errors), schema, trim=True)
    return replace(table, source=replace(table.source, errors=None))


def read_header(path: Path, schema: Schema) -> list[str]:
    """For a folder, that of its first part, with the columns of its partition."""
    part = parts_of(path)[0]
    if is_parquet(part.path):
        header = parquet_files.read_column_names(part.path)
    else:
        header = detect_layout(part.path, part.schema_of_file(schema)).header
    return header + [name for name in part.partition if name not in header]


def read_table(folder: Path, schema: Schema, errors: ErrorCollector) -> ParsedTable:
    """Read a table of an instance or a plan. If it is unreadable, collect the error and return no rows."""
    if (table := _read_if_present(folder, schema, errors)) is not None:
        return table
    source = Source(f"{schema.name}.csv", folder / f"{schema.name}.csv", errors=errors)
    remedy = (
        similar_name_remedy(folder, schema.name) or f"Add one with the columns {', '.join(schema.required)}."
    )
    errors.add(source, f"{folder} has no {schema.name}.csv or {schema.name}.parquet. {remedy}")
    return _parse({}, {}, schema, source, has_every_row=False)


def read_optional_table(folder: Path, schema: Schema, errors: ErrorCollector) -> ParsedTable | None:
    table = _read_if_present(folder, schema, errors)
    if table is None and (remedy := similar_name_remedy(folder, schema.name)):
        warn(f"{folder} has no {schema.name} table. {remedy}")
    return table


def warn_of_newer_table(folder: Path, schema: Schema, format: int) -> None:
    for name in sorted(TableFiles((schema.name,))(os.listdir(folder))):
        warn(f"{folder / name} has no effect. {how_to_enable(format)}")


def table_from_memory(data: TableLike, schema: Schema, errors: ErrorCollector) -> ParsedTable:
    source = Source(f"the {schema.name} table", errors=errors)
    with errors.catching(source):
        return _from_memory(data, schema, source)
    return _parse({}, {}, schema, source, has_every_row=False)


def _read_if_present(folder: Path, schema: Schema, errors: ErrorCollector) -> ParsedTable | None:
    source = Source(f"{schema.name}.csv", folder / f"{schema.name}.csv", errors=errors)
    with errors.catching(source):
        if (path := find_table(folder, schema.name)) is None:
            return None
        source = Source(path.name, path, errors=errors)
        with errors.catching(source):
            return _from_file(source, schema, trim=False)
    return _parse({}, {}, schema, source, has_every_row=False)


def _from_file(source: Source, schema: Schema, trim: bool) -> ParsedTable:
    cells = read_cells(source, schema, trim)
    return _parse(cells.columns, cells.headers, schema, cells.source, cells.has_every_row)


def _from_memory(data: TableLike, schema: Schema, source: Source) -> ParsedTable:
    if isinstance(data, pa.Table | pa.RecordBatch):
        keys = data.column_names
    elif isinstance(data, Mapping):
        keys = list(data)
    elif hasattr(data, "columns"):
        keys = list(data.columns)
    else:
        raise InputError(
            f"{source} is a {type(data).__name__}. Give an Arrow table, a data frame or a dict of columns."
        )
    # Header errors are raised at once, because a repeated column cannot be fetched by name.
    with collect_errors() as errors:
        positions = validate_header([str(key) for key in keys], schema, replace(source, errors=errors))
    cells = {name: data[keys[position]] for name, position in positions.items()}
    for name, values in cells.items():
        if isinstance(values, str | bytes) or not hasattr(values, "__len__"):
            raise InputError(
                f"{source}: {name} is the single value {quoted(values)}. Give a list, one for each row."
            )
        require_at_most(len(values), schema.max_rows, "rows", source, SPLIT_REMEDY)
    if len({len(values) for values in cells.values()}) > 1:
        listed = ", ".join(f"{name} has {len(values)}" for name, values in cells.items())
        raise InputError(f"{source}: the columns differ in length ({listed}). Make them equally long.")
    return _parse(cells, {name: str(keys[position]) for name, position in positions.items()}, schema, source)


def _parse(
    cells: dict[str, Any], headers: dict[str, str], schema: Schema, source: Source, has_every_row: bool = True
) -> ParsedTable:
    for name in cells:  # in place, so that only one copy of each column is in memory
        cells[name] = as_array(cells[name], name, source)
    rows = max(map(len, cells.values()), default=0)
    columns = parse_columns(cells, schema, source)
    absent = {c.name: default_column(c, rows) for c in schema.columns + schema.newer if c.name not in columns}
    table = ParsedTable(source, columns | absent, headers, has_every_row)
    if source.is_csv:
        warn_of_totals_row(table, schema)
    return table
