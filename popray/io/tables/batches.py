"""Reading some columns of a file or a folder of parts, a few megabytes at a time, without parsing them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa

from popray.common.arrays import Floats
from popray.errors import InputError
from popray.io.tables import csv_rows, parquet_files
from popray.io.tables.columns import as_array, as_text, is_numeric
from popray.io.tables.headers import CsvLayout, detect_layout, validate_header
from popray.io.tables.parts import parts_of
from popray.io.tables.schema import Schema
from popray.io.tables.source import Source
from popray.io.text.dialects import Record, read_sample
from popray.io.text.names import quoted
from popray.io.text.numbers import describe_ambiguity, from_numeric_array, is_number, read_numbers
from popray.io.text.streams import is_parquet

Sample = dict[str, list[str]]  # for each column, its first cells that are not empty
OnRagged = Callable[[int, str], None]  # gets the line of a row with too few or too many cells, and a message

_SAMPLE_ROWS = 100


@dataclass(frozen=True)
class Batch:
    cells: dict[str, pa.Array]  # CSV gives text, with null for an empty cell
    headers: dict[str, str]  # each column's name in the file
    source: Source

    def __len__(self) -> int:
        return len(self.source.lines)

    def numbers(self, *columns: str) -> list[Floats]:
        """NaN for a cell that is empty or not a number."""
        texts = {c: as_text(self.cells[c], c, self.source) for c in columns if not is_numeric(self.cells[c])}
        parsed = read_numbers(texts, self.source.delimiter)
        for column, numbers in parsed.items():
            if numbers.ambiguous.any():
                cell = texts[column][row := int(numbers.ambiguous.argmax())]
                problem = f"{self.headers[column]} is {quoted(cell)}, {describe_ambiguity(cell)}"
                raise self.source.error(row, problem)
        return [(parsed.get(c) or from_numeric_array(self.cells[c])).values for c in columns]


def read_batches(
    source: Source, schema: Schema, on_ragged: OnRagged | None = None, trim: bool = True
) -> Iterator[Batch]:
    """At least one batch for each part, perhaps empty. Without `on_ragged`, a ragged row is an error."""
    assert source.path is not None
    for part in parts_of(source.path):
        name = source.name if part.path == source.path else part.path.relative_to(source.path).as_posix()
        own, own_schema = replace(source, name=name, path=part.path), part.schema_of_file(schema)
        constants = part.constants(schema)
        if is_parquet(part.path) or source.path.suffix == ".parquet":
            batches = _from_parquet(part.path, own, own_schema)
        else:
            batches = _from_csv(part.path, own, own_schema, on_ragged, trim)
        for batch in batches:
            fixed = {
                c: pa.repeat(pa.scalar(value, pa.string()), len(batch)) for c, value in constants.items()
            }
            yield Batch(fixed | batch.cells, {c: c for c in fixed} | batch.headers, batch.source)


def sample_table(path: Path, schema: Schema) -> Sample:
    """For a folder, that of its first part, with the columns of its partition."""
    part, sample = parts_of(path)[0], Sample()
    if is_parquet(part.path):
        sample = {name: [] for name in parquet_files.read_column_names(part.path)}
        table = parquet_files.read_first_rows(part.path, _SAMPLE_ROWS)
        for name, cells in zip(table.column_names, table.columns, strict=True):
            with suppress(pa.ArrowException, InputError):  # bytes that are no text
                text = as_array(cells, name, Source(path.name, path)).cast(pa.string())
                sample[name] = list(filter(None, text.to_pylist()))
    else:
        layout = detect_layout(part.path, part.schema_of_file(schema))
        records = read_sample(part.path).records(layout.dialect, layout.last_line + 1)
        rows = [record.cells for record in records if len(record.cells) >= len(layout.header)]
        for position, name in enumerate(layout.header):
            sample.setdefault(name, [cell for row in rows if (cell := row[position].strip())])
    return with_partition(sample, part.partition)


def with_partition(sample: Sample, partition: Mapping[str, str | None]) -> Sample:
    """Adds the columns that only the folders' names give."""
    return sample | {
        name: [value] if value else [] for name, value in partition.items() if name not in sample
    }


def are_numbers(cells: Sequence[str]) -> bool:
    """Whether there are any, and most are: a few may be damaged, or mark an unknown value."""
    return 2 * sum(map(is_number, cells[:_SAMPLE_ROWS])) > len(cells[:_SAMPLE_ROWS])


def _from_parquet(path: Path, source: Source, schema: Schema) -> Iterator[Batch]:
    header, rows = parquet_files.read_column_names(path), 0
    headers = {name: header[at] for name, at in validate_header(header, schema, source).items()}
    for table in parquet_files.read_in_batches(path, list(headers.values()), schema.max_rows):
        own = replace(source, lines=range(rows, rows := rows + len(table)))
        yield Batch({name: as_array(table[held], name, own) for name, held in headers.items()}, headers, own)


def _reject_unnamed_numbers(layout: CsvLayout) -> None:
    for record in read_sample(layout.path).records(layout.dialect, layout.last_line + 1):
        for position, (name, cell) in enumerate(zip(layout.header, record.cells, strict=False)):
            if position and not name and is_number(cell):
                raise InputError(
                    f"{layout.path}, line {record.line}: {quoted(cell)} would be ignored, as column "
                    f"{position + 1} has no name. Name it, or check that the cells have not shifted."
                )


def _from_csv(
    path: Path, source: Source, schema: Schema, on_ragged: OnRagged | None, trim: bool
) -> Iterator[Batch]:
    layout = detect_layout(path, schema)
    source = replace(source, header_line=layout.line, delimiter=layout.dialect.delimiter)
    positions = validate_header(layout.header, schema, source)
    headers = {name: layout.header[at] for name, at in positions.items()}
    if on_ragged is not None and len(positions) < len(schema.columns) and "" in layout.header[1:]:
        _reject_unnamed_numbers(layout)  # the first column may be a data frame's index

    def report(record: Record) -> None:
        if on_ragged is None:
            raise InputError(csv_rows.ragged_row_message(record, layout))
        on_ragged(record.line, csv_rows.ragged_row_message(record, layout))

    yield Batch(dict.fromkeys(positions, pa.array([], pa.string())), headers, source)
    for cells, lines in csv_rows.read_rows(layout, schema, list(positions.values()), report, trim):
        yield Batch(dict(zip(positions, cells, strict=True)), headers, replace(source, lines=lines))
