"""The one reader of tables: from CSV, Parquet or memory to checked columns that remember their source."""

import difflib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from popray.errors import InputError
from popray.io.input_errors import Problems, gathering, warn
from popray.io.limits import SPLIT_IT, require_at_most
from popray.io.tables import csv_files, parquet_files
from popray.io.tables.columns import as_array, default_column, parse_columns
from popray.io.tables.headers import find_layout, vet_header
from popray.io.tables.parsed_table import Table
from popray.io.tables.schema import Schema
from popray.io.tables.source import Source
from popray.io.tables.totals import doubt_totals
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


def read_file(path: Path, schema: Schema) -> Table:
    """A file from anywhere. Unlike in popray's own tables, spaces around a name in CSV are dropped."""
    with gathering() as problems:
        table = _read(Source(path.name, path, problems=problems), schema, trim=True)
    return replace(table, source=replace(table.source, problems=None))


def read_header(path: Path, schema: Schema) -> list[str]:
    return parquet_files.read_names(path) if is_parquet(path) else find_layout(path, schema).header


def read_table(folder: Path, schema: Schema, problems: Problems) -> Table:
    """A table of an instance or a plan. One that cannot be read at all has no rows."""
    found = _files(folder, schema)
    path = found[0] if found else folder / f"{schema.name}.csv"
    source = Source(path.name, path, problems=problems)
    with problems.noting(source):
        if len(found) > 1:
            raise InputError(f"{folder} has both {found[0].name} and {found[1].name}. Remove one of them.")
        if not found:
            remedy = f"Add one with the columns {', '.join(schema.required)}."
            raise InputError(
                f"{folder} has no {schema.name}.csv or {schema.name}.parquet. "
                f"{_misnamed(folder, schema) or remedy}"
            )
        return _read(source, schema, trim=False)
    return _parse({}, {}, schema, source, has_every_row=False)


def read_optional_table(folder: Path, schema: Schema, problems: Problems) -> Table | None:
    if _files(folder, schema):
        return read_table(folder, schema, problems)
    if remedy := _misnamed(folder, schema):
        warn(f"{folder} has no {schema.name} table. {remedy}")
    return None


def take_table(data: TableLike, schema: Schema, problems: Problems) -> Table:
    source = Source(f"the {schema.name} table", problems=problems)
    with problems.noting(source):
        return _take(data, schema, source)
    return _parse({}, {}, schema, source, has_every_row=False)


def _files(folder: Path, schema: Schema) -> list[Path]:
    return [path for format in FORMATS if os.path.lexists(path := folder / f"{schema.name}.{format}")]


def _misnamed(folder: Path, schema: Schema) -> str | None:
    """The remedy, if some file seems meant as this table: Latency.csv, latencies.csv, latency.xlsx."""
    with suppress(OSError):
        stems = {name.lower().partition(".")[0]: name for name in sorted(os.listdir(folder)) if "." in name}
        for stem in difflib.get_close_matches(schema.name, stems, n=1, cutoff=0.75):
            return f"{quoted(stems[stem])} is not read: if it is that table, save it as {schema.name}.csv."
    return None


def _read(source: Source, schema: Schema, trim: bool) -> Table:
    path = source.path
    assert path is not None
    if is_parquet(path) or path.suffix == ".parquet":
        header = parquet_files.read_names(path)
        headers = {name: header[place] for name, place in vet_header(header, schema, source).items()}
        table = parquet_files.read_columns(path, list(headers.values()), schema.most_rows)
        return _parse({name: table[typed] for name, typed in headers.items()}, headers, schema, source)
    layout = find_layout(path, schema)
    source = replace(source, header_line=layout.line, delimiter=layout.dialect.delimiter)
    places = vet_header(layout.header, schema, source)
    cells, source, has_every_row = csv_files.read_columns(layout, schema, places, source, trim)
    headers = {name: layout.header[place] for name, place in places.items()}
    return _parse(cells, headers, schema, source, has_every_row)


def _take(data: TableLike, schema: Schema, source: Source) -> Table:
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
    # A repeated column cannot be fetched by its name, so the header's faults are not left for later.
    with gathering() as problems:
        places = vet_header([str(key) for key in keys], schema, replace(source, problems=problems))
    cells = {name: data[keys[place]] for name, place in places.items()}
    for name, its in cells.items():
        if isinstance(its, str | bytes) or not hasattr(its, "__len__"):
            raise InputError(
                f"{source}: {name} is the single value {quoted(its)}. Give a list, one for each row."
            )
        require_at_most(len(its), schema.most_rows, "rows", source, SPLIT_IT)
    if len({len(its) for its in cells.values()}) > 1:
        listed = ", ".join(f"{name} has {len(its)}" for name, its in cells.items())
        raise InputError(f"{source}: the columns differ in length ({listed}). Give each one cell a row.")
    return _parse(cells, {name: str(keys[place]) for name, place in places.items()}, schema, source)


def _parse(
    cells: dict[str, Any], headers: dict[str, str], schema: Schema, source: Source, has_every_row: bool = True
) -> Table:
    for name in cells:  # in place, so that each column is held only once
        cells[name] = as_array(cells[name], name, source)
    rows = max(map(len, cells.values()), default=0)
    columns = parse_columns(cells, schema, source)
    absent = {c.name: default_column(c, rows) for c in schema.columns if c.name not in columns}
    table = Table(source, columns | absent, headers, has_every_row)
    if source.is_csv:
        doubt_totals(table, schema)
    return table
