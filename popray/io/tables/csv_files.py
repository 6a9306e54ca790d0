"""A CSV file as whole columns of text."""

from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from popray.io.input_errors import MOST_LISTED
from popray.io.limits import MOST_TABLE_BYTES, SPLIT_IT, OverLimit, require_at_most, require_memory
from popray.io.tables.csv_rows import raggedness, read_rows
from popray.io.tables.headers import Layout
from popray.io.tables.schema import Schema
from popray.io.tables.source import Source
from popray.io.text.dialects import Record
from popray.io.text.names import quoted
from popray.io.text.numbers import as_flags
from popray.io.text.streams import is_compressed, read_chunks

_MOST_NAMELESS = 10
_SPARE_LINES = 1000  # for a title, the header and empty rows


def read_columns(
    layout: Layout, schema: Schema, places: dict[str, int], source: Source, trim: bool
) -> tuple[dict[str, pa.ChunkedArray], Source, bool]:
    """Whole columns, a source that knows their lines, and whether every row is in them."""
    assert source.problems is not None
    _require_modest_size(layout.path, schema)
    # The first column of a data frame's file is its index, which has no name.
    nameless = [place for place, name in enumerate(layout.header) if place and not name][:_MOST_NAMELESS]
    wanted = [*places.values(), *nameless]
    ragged: list[tuple[int, str]] = []
    left_out = kept = 0

    def on_ragged(record: Record) -> None:
        nonlocal left_out
        left_out += 1
        if left_out <= MOST_LISTED:
            ragged.append((record.line, raggedness(record, layout)))

    blocks = []
    try:
        for rows in read_rows(layout, schema, wanted, on_ragged, trim):
            blocks.append(rows)
            kept += len(rows.lines)
            require_at_most(kept, schema.most_rows, "rows", layout.path, SPLIT_IT)
    finally:
        source.problems.add_alike(source, ragged, left_out)
    source = replace(source, lines=[rows.lines for rows in blocks])
    columns = [
        pa.chunked_array([chunk for rows in blocks for chunk in rows.cells[index].chunks], pa.string())
        for index in range(len(wanted))
    ]
    for place, cells in zip(nameless, columns[len(places) :], strict=True):
        _doubt_nameless(place, cells, source)
    return dict(zip(places, columns, strict=False)), source, not left_out


def _require_modest_size(path: Path, schema: Schema) -> None:
    """A pass that keeps nothing, over any file that could be past a limit."""
    size = path.stat().st_size
    if is_compressed(path) or size > 2 * schema.most_rows:
        size = lines = 0
        for chunk in read_chunks(path, MOST_TABLE_BYTES):
            size, lines = size + len(chunk), lines + chunk.count(b"\n")
            if lines > schema.most_rows + _SPARE_LINES:
                raise OverLimit(
                    f"{path} has more than popray's limit of {schema.most_rows:,} rows. {SPLIT_IT}"
                )
    require_memory(size, "reading it", path, SPLIT_IT)


def _doubt_nameless(place: int, cells: pa.ChunkedArray, source: Source) -> None:
    source.doubt(
        as_flags(pc.invert(pc.utf8_is_space(cells)).combine_chunks()),
        lambda row: (
            f"{quoted(cells[row])} is ignored, as column {place + 1} has no name. "
            "Name the column, or check that the row's cells have not shifted."
        ),
    )
