"""Chosen columns of a CSV or Parquet file of any size, a few megabytes at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.io.tables import csv_rows, parquet_files
from popray.io.tables.columns import as_array, as_text, is_numeric
from popray.io.tables.headers import find_layout, vet_header
from popray.io.tables.schema import Schema
from popray.io.tables.source import Source
from popray.io.text.dialects import Record
from popray.io.text.names import quoted
from popray.io.text.numbers import ambiguity, certain, read_numbers
from popray.io.text.streams import is_parquet


@dataclass(frozen=True)
class Batch:
    cells: dict[str, pa.Array]  # unchecked: trimmed text from CSV, null if empty; Parquet's own types
    headers: dict[str, str]  # each column's name in the file
    first_row: int
    source: Source  # counts rows from the start of the file

    def __len__(self) -> int:
        return len(next(iter(self.cells.values())))

    def numbers(self, column: str) -> Floats:
        """NaN where a cell is empty or is not a number."""
        cells = self.cells[column]
        if is_numeric(cells):
            return np.array(certain(cells).values)
        cells = as_text(cells, column, self.source)
        numbers = read_numbers({column: cells}, self.source.delimiter)[column]

        def problem(row: int, read_as: float | None = None) -> str:
            return f"{self.headers[column]} is {quoted(cells[row])}, {ambiguity(cells[row], read_as)}"

        if numbers.ambiguous.any():
            row = int(numbers.ambiguous.argmax())
            raise self.source.error(self.first_row + row, problem(row))
        if not self.first_row:
            self.source.doubt(numbers.guessed, lambda row: problem(row, numbers.values[row]))
        return np.array(numbers.values)


def read_batches(
    path: Path, schema: Schema, on_bad_row: Callable[[str], None] | None = None
) -> Iterator[Batch]:
    """A CSV row with too few or too many cells is an error, unless `on_bad_row` takes its text."""
    if is_parquet(path):
        return _from_parquet(path, schema)
    return _from_csv(path, schema, on_bad_row)


def _from_parquet(path: Path, schema: Schema) -> Iterator[Batch]:
    source, header = Source(path.name, path), parquet_files.read_names(path)
    headers, done = _headers(header, vet_header(header, schema, source), schema, source), 0
    for batch in parquet_files.read_in_batches(path, list(headers.values())):
        cells = {name: as_array(batch[typed], name, source) for name, typed in headers.items()}
        yield Batch(cells, headers, done, source)
        done += len(batch)


def _from_csv(path: Path, schema: Schema, on_bad_row: Callable[[str], None] | None) -> Iterator[Batch]:
    layout = find_layout(path, schema)
    source = Source(path.name, path, layout.line, layout.dialect.delimiter)
    places = vet_header(layout.header, schema, source)
    headers, done = _headers(layout.header, places, schema, source), 0

    def on_ragged(record: Record) -> None:
        if on_bad_row is None:
            raise InputError(csv_rows.raggedness(record, layout))
        on_bad_row(layout.dialect.delimiter.join(record.cells))

    for rows in csv_rows.read_rows(layout, schema, list(places.values()), on_ragged, trim=True):
        if len(rows.lines):
            cells = {name: column.combine_chunks() for name, column in zip(places, rows.cells, strict=True)}
            yield Batch(cells, headers, done, replace(source, lines=[rows.lines], first_row=done))
            done += len(rows.lines)


def _headers(header: list[str], places: dict[str, int], schema: Schema, source: Source) -> dict[str, str]:
    if not places:
        source.fault(f"none of the columns {', '.join(schema.column_names)} is there. Name them in a header.")
    return {name: header[place] for name, place in places.items()}
