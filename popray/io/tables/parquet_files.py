"""Parquet files, sized before they are read: a few kilobytes of one can stand for terabytes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from popray.errors import InputError
from popray.io import limits
from popray.io.limits import SPLIT_IT, require_at_most, require_memory

_BATCH_BYTES = 64 << 20
_BATCH_ROWS = 1 << 16
_BUFFER = 1 << 20


def read_names(path: Path) -> list[str]:
    with _opened(path) as file:
        return file.schema_arrow.names


def read_columns(path: Path, names: Sequence[str], most_rows: int) -> pa.Table:
    with _opened(path) as file:
        rows = _rows(file)
        require_at_most(rows, most_rows, "rows", path, SPLIT_IT)
        size = 8 * rows * len(names)
        _require_room(size, path)
        for name in names:
            size += _text_bytes(path, file, name)
        _require_room(size, path)
        table = file.read(names)
        table.validate(full=True)  # Parquet's text is not tested for UTF-8 as it is read
        return table


def read_in_batches(path: Path, names: Sequence[str]) -> Iterator[pa.RecordBatch]:
    with _opened(path, buffer_size=_BUFFER, pre_buffer=False) as file:
        stored = sum(_stored_bytes(file, _place(path, file, name)) for name in names)
        size = max(stored, 8 * _rows(file) * len(names))
        require_at_most(size, limits.MOST_STREAM_BYTES, "bytes when unpacked", path, SPLIT_IT)
        widest = stored // max(1, _rows(file)) + sum(_longest_repeat(path, file, name) for name in names)
        rows = max(1, min(_BATCH_ROWS, _BATCH_BYTES // max(1, widest)))
        size = 0
        for group in range(file.num_row_groups):  # one at a time, or Arrow keeps them all
            for batch in file.iter_batches(rows, [group], names):
                size += batch.nbytes
                require_at_most(size, limits.MOST_STREAM_BYTES, "bytes when unpacked", path, SPLIT_IT)
                batch.validate(full=True)
                yield batch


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


def _require_room(size: int, path: Path) -> None:
    require_at_most(size, limits.MOST_TABLE_BYTES, "bytes when unpacked", path, SPLIT_IT)
    require_memory(2 * size, "reading it", path, SPLIT_IT)  # as it is read, and as it is kept


def _rows(file: pq.ParquetFile) -> int:
    groups = (file.metadata.row_group(group).num_rows for group in range(file.num_row_groups))
    return max(file.metadata.num_rows, sum(groups))


def _place(path: Path, file: pq.ParquetFile, name: str) -> int:
    for place in range(file.metadata.num_columns):
        if file.schema.column(place).path == name and not file.schema.column(place).max_repetition_level:
            return place
    raise InputError(f"{path}: the column {name} holds lists or records. Give it text or numbers.")


def _chunks(file: pq.ParquetFile, place: int) -> list[pq.ColumnChunkMetaData]:
    return [file.metadata.row_group(group).column(place) for group in range(file.num_row_groups)]


def _stored_bytes(file: pq.ParquetFile, place: int) -> int:
    return sum(chunk.total_uncompressed_size for chunk in _chunks(file, place))


def _shares_prefixes(file: pq.ParquetFile, place: int) -> bool:
    return any("DELTA_BYTE_ARRAY" in chunk.encodings for chunk in _chunks(file, place))


def _longest_repeat(path: Path, file: pq.ParquetFile, name: str) -> int:
    """The most bytes that a cell can take beyond those stored for it: its dictionary's longest entry."""
    place = _place(path, file, name)
    column = file.schema.column(place)
    if column.physical_type != "BYTE_ARRAY":
        return max(0, column.length or 0)
    if _shares_prefixes(file, place):
        return min(limits.LONGEST_LINE // 4, _stored_bytes(file, place))
    longest = 0
    with _opened(path, metadata=file.metadata, read_dictionary=[name], buffer_size=_BUFFER) as encoded:
        for group, chunk in enumerate(_chunks(file, place)):
            if chunk.num_values and any("DICTIONARY" in encoding for encoding in chunk.encodings):
                for batch in encoded.iter_batches(1, [group], [name], use_threads=False):
                    if pa.types.is_dictionary(batch.column(0).type):
                        longest = max(
                            longest, pc.max(pc.binary_length(batch.column(0).dictionary)).as_py() or 0
                        )
                    break  # the first row comes with the whole dictionary
    require_at_most(longest, limits.LONGEST_LINE, f"bytes in one cell of {name}", path, SPLIT_IT)
    return longest


def _text_bytes(path: Path, file: pq.ParquetFile, name: str) -> int:
    """What a column takes when unpacked: an upper bound if that is modest, and otherwise a count."""
    place, what = _place(path, file, name), f"bytes in the column {name}, when unpacked,"
    size = _stored_bytes(file, place)
    require_at_most(size, limits.MOST_COLUMN_BYTES, what, path, SPLIT_IT)
    _require_room(size, path)
    if "BYTE_ARRAY" not in file.schema.column(place).physical_type:
        return 0
    longest = _longest_repeat(path, file, name)
    size += longest * _rows(file)
    if size <= min(limits.MOST_COLUMN_BYTES / 2, limits.memory_bytes() / 20):
        return size
    has_dictionary = file.schema.column(place).physical_type == "BYTE_ARRAY" and not _shares_prefixes(
        file, place
    )
    rows, size = _BATCH_ROWS if has_dictionary else max(1, _BATCH_BYTES // max(longest, 1024)), 0
    with _opened(path, read_dictionary=[name] * has_dictionary, buffer_size=_BUFFER) as encoded:
        for group in range(file.num_row_groups):
            for batch in encoded.iter_batches(rows, [group], [name]):
                cells = batch.column(0)
                if pa.types.is_dictionary(cells.type):
                    size += pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0
                else:
                    size += cells.nbytes
                require_at_most(size, limits.MOST_COLUMN_BYTES, what, path, SPLIT_IT)
    return size
