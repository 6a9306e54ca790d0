"""Reading the wanted columns of a file, or of a folder of parts, before their cells are parsed."""

from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa

from popray.io import limits
from popray.io.limits import SPLIT_REMEDY, require_at_most
from popray.io.tables import csv_files, parquet_files
from popray.io.tables.columns import as_array, as_text
from popray.io.tables.headers import detect_layout, validate_header
from popray.io.tables.parts import Part, parts_of
from popray.io.tables.schema import Schema
from popray.io.tables.source import Source
from popray.io.text.streams import is_parquet


class TableCells(NamedTuple):
    columns: dict[str, pa.Array | pa.ChunkedArray]
    headers: dict[str, str]  # each column's name in the file
    source: Source
    has_every_row: bool = True

    @property
    def rows(self) -> int:
        return max(map(len, self.columns.values()), default=0)


def read_cells(source: Source, schema: Schema, trim: bool) -> TableCells:
    assert source.path is not None
    if not source.path.is_dir():
        return _from_file(source, schema, trim)
    parts, rows, size = [], 0, 0
    for part in parts_of(source.path):
        parts.append(_from_part(part, source, schema, trim))
        rows, size = rows + parts[-1].rows, size + sum(cells.nbytes for cells in parts[-1].columns.values())
        require_at_most(rows, schema.max_rows, "rows", source, SPLIT_REMEDY)
        require_at_most(size, limits.MAX_TABLE_BYTES, "bytes when unpacked", source, SPLIT_REMEDY)
    headers = {name: header for part in parts for name, header in part.headers.items()}
    first = parts[0].source
    return TableCells(
        {name: _joined(parts, name) for name in headers},
        headers,
        replace(
            source,
            header_line=first.header_line,
            delimiter=first.delimiter,
            parts=[(part.source, part.rows) for part in parts],
        ),
        all(part.has_every_row for part in parts),
    )


def _from_file(source: Source, schema: Schema, trim: bool) -> TableCells:
    path = source.path
    assert path is not None
    if is_parquet(path) or path.suffix == ".parquet":
        header = parquet_files.read_column_names(path)
        headers = {name: header[at] for name, at in validate_header(header, schema, source).items()}
        table = parquet_files.read_columns(path, list(headers.values()), schema.max_rows)
        return TableCells({name: table[in_file] for name, in_file in headers.items()}, headers, source)
    layout = detect_layout(path, schema)
    source = replace(source, header_line=layout.line, delimiter=layout.dialect.delimiter)
    positions = validate_header(layout.header, schema, source)
    columns, source, has_every_row = csv_files.read_columns(layout, schema, positions, source, trim)
    return TableCells(
        columns, {name: layout.header[at] for name, at in positions.items()}, source, has_every_row
    )


def _from_part(part: Part, folder: Source, schema: Schema, trim: bool) -> TableCells:
    assert folder.path is not None
    source = Source(part.path.relative_to(folder.path).as_posix(), part.path, errors=folder.errors)
    cells = _from_file(source, part.schema_of_file(schema), trim)
    for name, value in part.constants(schema).items():
        if name not in cells.columns:
            cells.columns[name], cells.headers[name] = (
                pa.repeat(pa.scalar(value, pa.string()), cells.rows),
                name,
            )
    return cells


def _joined(parts: list[TableCells], name: str) -> pa.ChunkedArray:
    """A part that lacks the column has empty cells. Parts whose types differ are joined as text."""
    found = {
        index: as_array(part.columns[name], name, part.source)
        for index, part in enumerate(parts)
        if name in part.columns
    }
    if len({cells.type for cells in found.values()}) > 1:
        found = {index: as_text(cells, name, parts[index].source) for index, cells in found.items()}
    kind = next(iter(found.values())).type
    return pa.chunked_array([found.get(index, pa.nulls(part.rows, kind)) for index, part in enumerate(parts)])
