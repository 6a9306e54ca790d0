"""Streaming selected columns of a file or a folder of parts of any size, a few megabytes at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.io.tables import csv_rows, parquet_files
from popray.io.tables.columns import as_array, as_text, is_numeric
from popray.io.tables.headers import detect_layout, validate_header
from popray.io.tables.parts import parts_of
from popray.io.tables.schema import Schema
from popray.io.tables.source import Source
from popray.io.text.dialects import Record
from popray.io.text.names import quoted
from popray.io.text.numbers import describe_ambiguity, from_numeric_array, read_numbers
from popray.io.text.streams import is_parquet


@dataclass(frozen=True)
class Batch:
    cells: dict[str, pa.Array]  # not validated; CSV gives trimmed text, with null for an empty cell
    headers: dict[str, str]  # each column's name in the file
    first_row: int
    source: Source  # numbers rows from the start of the file, not of the batch

    def __len__(self) -> int:
        return len(next(iter(self.cells.values())))

    def numbers(self, column: str) -> Floats:
        """Parse a column, giving NaN for a cell that is empty or not a number."""
        cells = self.cells[column]
        if is_numeric(cells):
            return np.array(from_numeric_array(cells).values)
        cells = as_text(cells, column, self.source)
        numbers = read_numbers({column: cells}, self.source.delimiter)[column]

        def problem(row: int, read_as: float | None = None) -> str:
            return (
                f"{self.headers[column]} is {quoted(cells[row])}, {describe_ambiguity(cells[row], read_as)}"
            )

        if numbers.ambiguous.any():
            row = int(numbers.ambiguous.argmax())
            raise self.source.error(self.first_row + row, problem(row))
        if not self.first_row:
            self.source.warn_of_rows(numbers.guessed, lambda row: problem(row, numbers.values[row]))
        return np.array(numbers.values)


def read_batches(
    path: Path, schema: Schema, on_bad_row: Callable[[str], None] | None = None
) -> Iterator[Batch]:
    """A CSV row with too few or too many cells is passed to `on_bad_row`, or is an error without it."""
    for part in parts_of(path):
        own, constants = part.schema_of_file(schema), part.constants(schema)
        is_csv = not is_parquet(part.path)
        for batch in _from_csv(part.path, own, on_bad_row) if is_csv else _from_parquet(part.path, own):
            for name in constants.keys() - batch.cells.keys():
                batch.cells[name] = pa.repeat(pa.scalar(constants[name], pa.string()), len(batch))
            yield batch


def _from_parquet(path: Path, schema: Schema) -> Iterator[Batch]:
    source, header = Source(path.name, path), parquet_files.read_column_names(path)
    headers, rows_read = _headers(header, validate_header(header, schema, source), schema, source), 0
    for batch in parquet_files.read_in_batches(path, list(headers.values())):
        cells = {name: as_array(batch[header_name], name, source) for name, header_name in headers.items()}
        yield Batch(cells, headers, rows_read, source)
        rows_read += len(batch)


def _from_csv(path: Path, schema: Schema, on_bad_row: Callable[[str], None] | None) -> Iterator[Batch]:
    layout = detect_layout(path, schema)
    source = Source(path.name, path, layout.line, layout.dialect.delimiter)
    positions = validate_header(layout.header, schema, source)
    headers, rows_read = _headers(layout.header, positions, schema, source), 0

    def on_ragged(record: Record) -> None:
        if on_bad_row is None:
            raise InputError(csv_rows.ragged_row_message(record, layout))
        on_bad_row(layout.dialect.delimiter.join(record.cells))

    for rows in csv_rows.read_rows(layout, schema, list(positions.values()), on_ragged, trim=True):
        if len(rows.lines):
            cells = {
                name: column.combine_chunks() for name, column in zip(positions, rows.cells, strict=True)
            }
            yield Batch(cells, headers, rows_read, replace(source, lines=[rows.lines], first_row=rows_read))
            rows_read += len(rows.lines)


def _headers(header: list[str], positions: dict[str, int], schema: Schema, source: Source) -> dict[str, str]:
    if not positions:
        source.reject_table(
            f"none of the columns {', '.join(schema.column_names)} was found. Name them in a header."
        )
    return {name: header[position] for name, position in positions.items()}
