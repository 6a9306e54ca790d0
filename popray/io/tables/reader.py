"""Reading a table from a file, a folder of parts or memory into validated columns."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from popray.errors import InputError
from popray.io import limits
from popray.io.input_errors import MAX_LISTED, ErrorCollector, collect_errors, warn
from popray.io.limits import SPLIT_REMEDY, require_at_most, require_memory
from popray.io.tables.batches import Batch, read_batches
from popray.io.tables.columns import as_array, as_text, default_column, parse_columns
from popray.io.tables.headers import validate_header
from popray.io.tables.parsed_table import ParsedTable, reject_totals
from popray.io.tables.schema import Schema
from popray.io.tables.source import Source
from popray.io.tables.table_files import find_table, similar_name_remedy
from popray.io.text.names import quoted

TableLike = Any  # an Arrow table, a data frame or a dict of columns
_ARROW = pa.Table, pa.RecordBatch
_MOST_RAGGED = 100_000  # rows, after which reading stops


def existing_folder(folder: Path, kind: str) -> Path:
    if not os.path.isdir(folder):
        problem = "is a file" if os.path.exists(folder) else "does not exist"
        raise InputError(f"{folder} {problem}. Give the folder that holds the {kind}'s tables.")
    return folder


def read_external_table(path: Path, schema: Schema, has_totals: bool = False) -> ParsedTable:
    """Read a file that is not one of popray's own. Spaces around CSV names are stripped."""
    with collect_errors() as errors:
        table = _from_file(Source(path.name, path, errors=errors), schema, trim=True)
        if not has_totals:  # otherwise the caller leaves them out
            reject_totals(table, schema, is_external=True)
    return _raising_at_once(table)


def read_given_table(data: Path | TableLike, schema: Schema) -> ParsedTable:
    """A user's table, as a file or in memory."""
    if isinstance(data, Path):
        return read_external_table(data, schema)
    with collect_errors() as errors:
        table = table_from_memory(data, schema, errors)
    return _raising_at_once(table)


def read_strictly(folder: Path, schema: Schema) -> ParsedTable | None:
    """One of popray's own tables, if it is there. Any fault in it is raised at once."""
    with collect_errors() as errors:
        table = _read_if_present(folder, schema, errors)
    return table and _raising_at_once(table)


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


def table_from_memory(data: TableLike, schema: Schema, errors: ErrorCollector) -> ParsedTable:
    source = Source(f"the {schema.name} table", errors=errors)
    with errors.catching(source):
        return _from_memory(data, schema, source)
    return _parse({}, {}, schema, source, has_every_row=False)


def _raising_at_once(table: ParsedTable) -> ParsedTable:
    """For a table that outlives its collector, in which later errors would be lost."""
    return replace(table, source=replace(table.source, errors=None))


def _read_if_present(folder: Path, schema: Schema, errors: ErrorCollector) -> ParsedTable | None:
    source = Source(f"{schema.name}.csv", folder / f"{schema.name}.csv", errors=errors)
    with errors.catching(source):
        if (path := find_table(folder, schema.name)) is None:
            return None
        source = Source(path.name, path, errors=errors)
        with errors.catching(source):
            if (table := _from_file(source, schema, trim=False)).source.is_csv:
                reject_totals(table, schema, is_external=False)
            return table
    return _parse({}, {}, schema, source, has_every_row=False)


def _from_file(source: Source, schema: Schema, trim: bool) -> ParsedTable:
    assert source.errors is not None
    batches, ragged, rows, sizes = [], [], 0, Counter[str]()
    try:
        for batch in read_batches(source, schema, lambda *row: ragged.append(row), trim):
            batches.append(batch)
            require_at_most(rows := rows + len(batch), schema.max_rows, "rows", source, SPLIT_REMEDY)
            sizes.update({name: cells.nbytes for name, cells in batch.cells.items()})
            _require_room(sizes, source)
            if len(ragged) > _MOST_RAGGED:
                break
    finally:
        source.errors.add_group(source, ragged[:MAX_LISTED], len(ragged))
    headers = {name: header for batch in batches for name, header in batch.headers.items()}
    cells, sources = {name: _joined(batches, name) for name in headers}, [batch.source for batch in batches]
    batches.clear()
    source = replace(sources[0], name=source.name, path=source.path, batches=sources)
    return _parse(cells, headers, schema, source, not ragged)


def _require_room(sizes: Counter[str], source: Source) -> None:
    for name, size in sizes.items():
        require_at_most(size, limits.MAX_COLUMN_BYTES, f"bytes in the column {name}", source, SPLIT_REMEDY)
    require_at_most(sizes.total(), limits.MAX_TABLE_BYTES, "bytes when unpacked", source, SPLIT_REMEDY)
    require_memory(2 * sizes.total(), "reading it", source, SPLIT_REMEDY)  # as read, and as parsed


def _joined(batches: list[Batch], name: str) -> pa.Array:
    """A part that lacks the column has empty cells. Parts whose types differ are joined as text."""
    kinds = {batch.cells[name].type for batch in batches if name in batch.cells and len(batch)}
    kind = kinds.pop() if len(kinds) == 1 else pa.string()
    chunks = [(batch.cells.pop(name, pa.nulls(len(batch), kind)), batch.source) for batch in batches]
    typed = [c if c.type == kind else as_text(c, name, source) for c, source in chunks if len(c)]
    return pa.chunked_array(typed, kind).combine_chunks()


def _from_memory(data: TableLike, schema: Schema, source: Source) -> ParsedTable:
    if not (isinstance(data, Mapping) or hasattr(data, "columns")):
        raise InputError(
            f"{source} is a {type(data).__name__}. Give an Arrow table, a data frame or a dict of columns."
        )
    keys = list(
        data if isinstance(data, Mapping) else data.column_names if isinstance(data, _ARROW) else data.columns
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
    columns = parse_columns(cells, headers, schema, source)
    absent = {c.name: default_column(c, rows) for c in schema.columns if c.name not in columns}
    return ParsedTable(source, columns | absent, headers, has_every_row)
