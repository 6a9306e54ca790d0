"""The first rows of a table, by which to judge what its columns hold."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pyarrow as pa

from popray.errors import InputError
from popray.io.tables import parquet_files
from popray.io.tables.columns import as_array
from popray.io.tables.headers import detect_layout
from popray.io.tables.parts import parts_of
from popray.io.tables.schema import Schema
from popray.io.tables.source import Source
from popray.io.text.dialects import read_sample
from popray.io.text.numbers import is_number
from popray.io.text.streams import is_parquet

Sample = dict[str, list[str]]  # for each column, the cells that are not empty

_ROWS = 100


def sample_table(path: Path, schema: Schema) -> Sample:
    """For a folder, that of its first part, with the columns of its partition."""
    part = parts_of(path)[0]
    sample = (
        _from_parquet(part.path)
        if is_parquet(part.path)
        else _from_text(part.path, part.schema_of_file(schema))
    )
    return with_partition(sample, part.partition)


def with_partition(sample: Sample, partition: Mapping[str, str | None]) -> Sample:
    """Adds the columns that only the folders' names give."""
    return sample | {
        name: [value] if value else [] for name, value in partition.items() if name not in sample
    }


def are_numbers(cells: Sequence[str]) -> bool:
    """Whether there are any, and most are: a few may be damaged, or mark an unknown value."""
    return 2 * sum(map(is_number, cells[:_ROWS])) > len(cells[:_ROWS])


def _from_text(path: Path, schema: Schema) -> Sample:
    layout = detect_layout(path, schema)
    records = read_sample(path).records(layout.dialect, layout.last_line + 1)
    rows = [record.cells for record in records if len(record.cells) >= len(layout.header)]
    sample: Sample = {}
    for position, name in enumerate(layout.header):
        sample.setdefault(name, [cell for row in rows if (cell := row[position].strip())])
    return sample


def _from_parquet(path: Path) -> Sample:
    sample: Sample = {name: [] for name in parquet_files.read_column_names(path)}
    table = parquet_files.read_first_rows(path, _ROWS)
    for name, cells in zip(table.column_names, table.columns, strict=True):
        try:
            text = as_array(cells, name, Source(path.name, path)).cast(pa.string())
            sample[name] = [cell for cell in text.to_pylist() if cell]
        except (pa.ArrowException, InputError):
            continue  # bytes that are no text
    return sample
