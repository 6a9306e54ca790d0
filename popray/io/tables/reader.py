"""Reading a table from CSV, Parquet or memory into validated columns."""

import difflib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from popray.errors import InputError
from popray.io.input_errors import ErrorCollector, collect_errors, warn
from popray.io.limits import SPLIT_REMEDY, require_at_most
from popray.io.tables import csv_files, parquet_files
from popray.io.tables.columns import as_array, default_column, parse_columns
from popray.io.tables.headers import detect_layout, how_to_enable, validate_header
from popray.io.tables.parsed_table import ParsedTable
from popray.io.tables.schema import Schema
from popray.io.tables.source import Source
from popray.io.tables.totals import warn_of_totals_row
from popray.io.text.names import quoted
from popray.io.text.streams import is_parquet

FORMATS = ("csv", "parquet")

TableLike = Any  # an Arrow table, a data frame or a dict of columns


def file_names(*schemas: Schema) -> frozenset[str]:
    return frozenset(f"{schema.name}.{format}" for schema in schemas for format in FORMATS)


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
    return parquet_files.read_column_names(path) if is_parquet(path) else detect_layout(path, schema).header


def read_table(folder: Path, schema: Schema, errors: ErrorCollector) -> ParsedTable:
    """Read a table of an instance or a plan. If it is unreadable, collect the error and return no rows."""
    found = _table_files(folder, schema)
    path = found[0] if found else folder / f"{schema.name}.csv"
    source = Source(path.name, path, errors=errors)
    with errors.catching(source):
        if len(found) > 1:
            raise InputError(f"{folder} has both {found[0].name} and {found[1].name}. Remove one of them.")
        if not found:
            remedy = f"Add one with the columns {', '.join(schema.required)}."
            raise InputError(
                f"{folder} has no {schema.name}.csv or {schema.name}.parquet. "
                f"{_misnamed_file_remedy(folder, schema) or remedy}"
            )
        return _from_file(source, schema, trim=False)
    return _parse({}, {}, schema, source, has_every_row=False)


def read_optional_table(folder: Path, schema: Schema, errors: ErrorCollector) -> ParsedTable | None:
    if _table_files(folder, schema):
        return read_table(folder, schema, errors)
    if remedy := _misnamed_file_remedy(folder, schema):
        warn(f"{folder} has no {schema.name} table. {remedy}")
    return None


def warn_of_newer_table(folder: Path, schema: Schema, format: int) -> None:
    for path in _table_files(folder, schema):
        warn(f"{path} has no effect. {how_to_enable(format)}")


def table_from_memory(data: TableLike, schema: Schema, errors: ErrorCollector) -> ParsedTable:
    source = Source(f"the {schema.name} table", errors=errors)
    with errors.catching(source):
        return _from_memory(data, schema, source)
    return _parse({}, {}, schema, source, has_every_row=False)


def _table_files(folder: Path, schema: Schema) -> list[Path]:
    return [path for format in FORMATS if os.path.lexists(path := folder / f"{schema.name}.{format}")]


def _misnamed_file_remedy(folder: Path, schema: Schema) -> str | None:
    """A remedy if some file looks like a misnamed table: Latency.csv, latencies.csv, latency.xlsx."""
    with suppress(OSError):
        stems = {name.lower().partition(".")[0]: name for name in sorted(os.listdir(folder)) if "." in name}
        for stem in difflib.get_close_matches(schema.name, stems, n=1, cutoff=0.75):
            return f"{quoted(stems[stem])} is not read: if it is that table, save it as {schema.name}.csv."
    return None


def _from_file(source: Source, schema: Schema, trim: bool) -> ParsedTable:
    path = source.path
    assert path is not None
    if is_parquet(path) or path.suffix == ".parquet":
        header = parquet_files.read_column_names(path)
        headers = {
            name: header[position] for name, position in validate_header(header, schema, source).items()
        }
        table = parquet_files.read_columns(path, list(headers.values()), schema.max_rows)
        return _parse(
            {name: table[header_name] for name, header_name in headers.items()}, headers, schema, source
        )
    layout = detect_layout(path, schema)
    source = replace(source, header_line=layout.line, delimiter=layout.dialect.delimiter)
    positions = validate_header(layout.header, schema, source)
    cells, source, has_every_row = csv_files.read_columns(layout, schema, positions, source, trim)
    headers = {name: layout.header[position] for name, position in positions.items()}
    return _parse(cells, headers, schema, source, has_every_row)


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
