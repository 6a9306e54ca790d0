"""Reading Parquet files, checking their decoded size first: a few kilobytes can expand to terabytes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from popray.errors import InputError
from popray.io import limits
from popray.io.limits import SPLIT_REMEDY, require_at_most

_BATCH_BYTES = 64 << 20
_BATCH_ROWS = 1 << 17
_BUFFER = 1 << 20
_SAMPLE_COLUMNS = 300


def read_column_names(path: Path) -> list[str]:
    """The fields of a struct are columns of their own, named as in `names.primary`."""
    with _opened(path) as file:
        return _flattened(file.schema_arrow.empty_table()).column_names


def read_first_rows(path: Path, rows: int) -> pa.Table:
    """A sample of the first columns, except those of lists. It has fewer rows if cells are very long."""
    with _opened(path, buffer_size=_BUFFER, pre_buffer=False) as file:
        columns = range(min(file.metadata.num_columns, _SAMPLE_COLUMNS))
        positions = [at for at in columns if not file.schema.column(at).max_repetition_level]
        if not (positions and file.num_row_groups):
            return pa.table({})
        names, group = [file.schema.column(at).path for at in positions], file.metadata.row_group(0)
        widest = sum(group.column(at).total_uncompressed_size for at in positions) // max(1, group.num_rows)
        batch = next(file.iter_batches(max(1, min(rows, _BATCH_BYTES // max(1, widest))), [0], names), None)
        return pa.table({}) if batch is None else _flattened(batch)


def read_in_batches(path: Path, names: Sequence[str], max_rows: int) -> Iterator[pa.Table]:
    """The first batch is empty."""
    with _opened(path, buffer_size=_BUFFER, pre_buffer=False) as file:
        require_at_most(_row_count(file), max_rows, "rows", path, SPLIT_REMEDY)
        yield _flattened(file.schema_arrow.empty_table())
        stored = sum(_stored_bytes(file, _column_position(path, file, name)) for name in names)
        size = max(stored, 8 * _row_count(file) * len(names))
        require_at_most(size, limits.MAX_STREAM_BYTES, "bytes when unpacked", path, SPLIT_REMEDY)
        widest = stored // max(1, _row_count(file)) + sum(
            _max_cell_expansion(path, file, name) for name in names
        )
        rows = max(1, min(_BATCH_ROWS, _BATCH_BYTES // max(1, widest)))
        size = 0
        for group in range(file.num_row_groups):  # one at a time, or Arrow keeps every group in memory
            for batch in file.iter_batches(rows, [group], names):
                size += batch.nbytes
                require_at_most(size, limits.MAX_STREAM_BYTES, "bytes when unpacked", path, SPLIT_REMEDY)
                batch.validate(full=True)  # the reader does not check that text is UTF-8
                yield _flattened(batch)


def _flattened(rows: pa.Table | pa.RecordBatch) -> pa.Table:
    table = rows if isinstance(rows, pa.Table) else pa.Table.from_batches([rows])
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


@contextmanager
def _opened(path: Path, **options: object) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(path, **options) as file:
            yield file
    except MemoryError:
        raise
    except (OSError, UnicodeError, pa.ArrowException) as error:
        raise InputError(
            f"{path} cannot be read ({str(error).strip()}). Check that it is a whole, readable Parquet file."
        ) from error


def _row_count(file: pq.ParquetFile) -> int:
    groups = (file.metadata.row_group(group).num_rows for group in range(file.num_row_groups))
    return max(file.metadata.num_rows, sum(groups))


def _column_position(path: Path, file: pq.ParquetFile, name: str) -> int:
    for position in range(file.metadata.num_columns):
        column = file.schema.column(position)
        if column.path == name and not column.max_repetition_level:
            return position
    raise InputError(f"{path}: the column {name} holds lists. Give it text or numbers.")


def _chunks(file: pq.ParquetFile, position: int) -> list[pq.ColumnChunkMetaData]:
    return [file.metadata.row_group(group).column(position) for group in range(file.num_row_groups)]


def _stored_bytes(file: pq.ParquetFile, position: int) -> int:
    return sum(chunk.total_uncompressed_size for chunk in _chunks(file, position))


def _max_cell_expansion(path: Path, file: pq.ParquetFile, name: str) -> int:
    """An upper bound on the bytes that decoding adds to one cell, such as the longest dictionary entry."""
    position = _column_position(path, file, name)
    column = file.schema.column(position)
    if column.physical_type != "BYTE_ARRAY":
        return max(0, column.length or 0)
    if any("DELTA_BYTE_ARRAY" in chunk.encodings for chunk in _chunks(file, position)):  # shared prefixes
        return min(limits.MAX_LINE_BYTES // 4, _stored_bytes(file, position))
    longest = 0
    with _opened(path, metadata=file.metadata, read_dictionary=[name], buffer_size=_BUFFER) as encoded:
        for group, chunk in enumerate(_chunks(file, position)):
            if chunk.num_values and any("DICTIONARY" in encoding for encoding in chunk.encodings):
                for batch in encoded.iter_batches(1, [group], [name], use_threads=False):
                    cells = _flattened(batch).column(0).chunk(0)
                    if pa.types.is_dictionary(cells.type):
                        longest = max(longest, pc.max(pc.binary_length(cells.dictionary)).as_py() or 0)
                    break  # the first row's batch carries the whole dictionary
    require_at_most(longest, limits.MAX_LINE_BYTES, f"bytes in one cell of {name}", path, SPLIT_REMEDY)
    return longest
