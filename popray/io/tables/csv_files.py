"""Reading a whole CSV file as columns of text."""

from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from popray.io.input_errors import MAX_LISTED
from popray.io.limits import MAX_TABLE_BYTES, SPLIT_REMEDY, LimitExceeded, require_at_most, require_memory
from popray.io.tables.csv_rows import ragged_row_message, read_rows
from popray.io.tables.headers import CsvLayout
from popray.io.tables.schema import Schema
from popray.io.tables.source import Source
from popray.io.text.dialects import Record
from popray.io.text.names import quoted
from popray.io.text.numbers import as_flags
from popray.io.text.streams import is_compressed, read_chunks

_MAX_UNNAMED_COLUMNS = 10
_SPARE_LINES = 1000  # allowance for a title, the header and empty rows


def read_columns(
    layout: CsvLayout, schema: Schema, positions: dict[str, int], source: Source, trim: bool
) -> tuple[dict[str, pa.ChunkedArray], Source, bool]:
    """Return the columns, a `Source` that knows their line numbers, and whether no row was dropped."""
    assert source.errors is not None
    _require_within_limits(layout.path, schema)
    # The first column of a data frame's file is its index, which has no name.
    unnamed = [position for position, name in enumerate(layout.header) if position and not name][
        :_MAX_UNNAMED_COLUMNS
    ]
    wanted = [*positions.values(), *unnamed]
    ragged: list[tuple[int, str]] = []
    dropped = kept = 0

    def on_ragged(record: Record) -> None:
        nonlocal dropped
        dropped += 1
        if dropped <= MAX_LISTED:
            ragged.append((record.line, ragged_row_message(record, layout)))

    blocks = []
    try:
        for rows in read_rows(layout, schema, wanted, on_ragged, trim):
            blocks.append(rows)
            kept += len(rows.lines)
            require_at_most(kept, schema.max_rows, "rows", layout.path, SPLIT_REMEDY)
    finally:
        source.errors.add_group(source, ragged, dropped)
    source = replace(source, lines=[rows.lines for rows in blocks])
    columns = [
        pa.chunked_array([chunk for rows in blocks for chunk in rows.cells[index].chunks], pa.string())
        for index in range(len(wanted))
    ]
    for position, cells in zip(unnamed, columns[len(positions) :], strict=True):
        _warn_of_unnamed_column(position, cells, source)
    return dict(zip(positions, columns, strict=False)), source, not dropped


def _require_within_limits(path: Path, schema: Schema) -> None:
    """Check the size limits before anything is loaded, by a streaming pass if the file may be large."""
    size = path.stat().st_size
    if is_compressed(path) or size > 2 * schema.max_rows:
        size = lines = 0
        for chunk in read_chunks(path, MAX_TABLE_BYTES):
            size, lines = size + len(chunk), lines + chunk.count(b"\n")
            if lines > schema.max_rows + _SPARE_LINES:
                raise LimitExceeded(
                    f"{path} has more than popray's limit of {schema.max_rows:,} rows. {SPLIT_REMEDY}"
                )
    require_memory(size, "reading it", path, SPLIT_REMEDY)


def _warn_of_unnamed_column(position: int, cells: pa.ChunkedArray, source: Source) -> None:
    source.warn_of_rows(
        as_flags(pc.invert(pc.utf8_is_space(cells)).combine_chunks()),
        lambda row: (
            f"{quoted(cells[row])} is ignored, as column {position + 1} has no name. "
            "Name the column, or check that the row's cells have not shifted."
        ),
    )
