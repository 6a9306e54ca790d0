"""Reading CSV rows in blocks: with pyarrow where a block is regular, and otherwise with Python's parser."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import reduce
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from popray.io.tables.headers import CsvLayout, match_columns
from popray.io.tables.schema import Schema
from popray.io.tables.source import Lines
from popray.io.text.dialects import Dialect, Record, read_records
from popray.io.text.encodings import decode, first_invalid_byte, warn_of_code_page
from popray.io.text.numbers import as_flags, empty_as_null
from popray.io.text.streams import count_line_breaks
from popray.io.text.table_text import table_blocks

_BLOCK_BYTES = 8 << 20
_PYTHON_BLOCK_ROWS = 50_000
_LINE_BREAK = re.compile(rb"\r\n|\r|\n")


class RowBlock(NamedTuple):
    cells: list[pa.ChunkedArray]  # text, as type inference would turn the name 007 into 7; null if empty
    lines: Lines


def read_rows(
    layout: CsvLayout,
    schema: Schema,
    positions: Sequence[int],
    on_ragged: Callable[[Record], None],
    trim: bool,
) -> Iterator[RowBlock]:
    """Yield the columns at `positions`, skipping empty rows.

    A ragged row, which has too few or too many cells, is passed to `on_ragged` and dropped.
    """
    path, dialect = layout.path, layout.dialect
    has_valid_width = _row_width_check(layout, schema)

    def parse_with_python(blocks: Iterable[bytes], line: int) -> Iterator[RowBlock]:
        records = read_records((block.decode() for block in blocks), dialect, path, line)
        return _records_to_blocks(records, has_valid_width, positions, on_ragged)

    with closing(table_blocks(path, _BLOCK_BYTES)) as raw:
        blocks = _below_header(raw, layout)
        for block, lines in blocks:
            found: Iterable[RowBlock]
            if not _closes_its_quotes(block, dialect):
                found = parse_with_python(chain([block], (later for later, _ in blocks)), lines.start)
            elif (table := _parse_with_arrow(block, layout, positions)) is not None and len(table) == len(
                lines
            ):
                found = [RowBlock(table.columns, lines)]
            else:
                found = parse_with_python([block], lines.start)
            for rows in found:
                yield _without_empty_rows(rows, trim or dialect.padded)


def ragged_row_message(record: Record, layout: CsvLayout) -> str:
    cells, width = len(record.cells), len(layout.header)
    remedy = "Give every column a cell, even an empty one."
    if cells > width:
        remedy = "Remove the extra cells, or put quotes around a cell that holds the separator."
        if layout.dialect.delimiter == ",":
            remedy = "Write decimals with a point, and put quotes around a name that holds a comma."
    return (
        f"{layout.path}, line {record.line}: the header has {width} cells but this line has {cells}. {remedy}"
    )


def _below_header(blocks: Iterable[bytes], layout: CsvLayout) -> Iterator[tuple[bytes, range]]:
    """Yield the data below the header as blocks of valid UTF-8, each with its line numbers."""
    line, has_warned = 1, False
    for block in blocks:
        if (invalid := first_invalid_byte(block)) is not None:
            if not has_warned:
                warn_of_code_page(block, invalid, layout.path, line)
            block, has_warned = decode(block).encode(), True
        end = line + count_line_breaks(block) + (not block.endswith((b"\n", b"\r")))
        if end > layout.last_line + 1:
            if line <= layout.last_line:
                last_break = next(islice(_LINE_BREAK.finditer(block), layout.last_line - line, None))
                block, line = block[last_break.end() :], layout.last_line + 1
            yield block, range(line, end)
        line = end


def _closes_its_quotes(block: bytes, dialect: Dialect) -> bool:
    """Whether the block ends outside any quoted cell, so that the next block starts with a new row.

    pyarrow cannot be left to check this: it lets an unclosed quote swallow rows without an error.
    """
    if b'"' not in block or dialect.delimiter == " ":
        return True
    end, pad = rf"\x{ord(dialect.delimiter):02x}\r\n", " " * dialect.padded
    cell = " *" * dialect.padded + rf'(?:"(?:[^"]|"")*"|[^"{pad}{end}][^{end}]*)?'
    pattern = rf"\A{cell}(?:[{end}]{cell})*\z"
    return pc.match_substring_regex(pa.array([block], pa.large_binary()), pattern)[0].as_py()


def _parse_with_arrow(block: bytes, layout: CsvLayout, positions: Sequence[int]) -> pa.Table | None:
    """Return one row for each line, including empty ones, or None if pyarrow would misread the block."""
    delimiter, is_quoted = layout.dialect.delimiter, b'"' in block
    if delimiter == " " or (is_quoted and layout.dialect.padded) or block.startswith(codecs.BOM_UTF8):
        return None
    # Copy to Arrow's memory, so that its threads never have to release a Python object during exit.
    buffer = pa.allocate_buffer(len(block))
    pa.FixedSizeBufferWriter(buffer).write(block)
    names = [str(position) for position in positions]
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(buffer),
            pyarrow.csv.ReadOptions(column_names=[str(position) for position in range(len(layout.header))]),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=is_quoted, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=names,
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None


def _row_width_check(layout: CsvLayout, schema: Schema) -> Callable[[list[str]], bool]:
    width = len(layout.header)
    named_width = max(position for position, name in enumerate(layout.header) if name) + 1
    positions = match_columns(layout.header, schema)
    # Extra empty cells are harmless, except in a comma-separated file whose last column is optional: there an
    # unquoted "1,5" in a row with an empty last cell looks the same.
    allows_extra_cells = layout.dialect.delimiter != "," or any(
        positions.get(c) == named_width - 1 for c in schema.required
    )
    return lambda cells: (
        named_width <= len(cells) <= width
        or (len(cells) > width and allows_extra_cells and not "".join(cells[named_width:]).strip())
    )


def _records_to_blocks(
    records: Iterator[Record],
    has_valid_width: Callable[[list[str]], bool],
    positions: Sequence[int],
    on_ragged: Callable[[Record], None],
) -> Iterator[RowBlock]:
    while True:
        columns: list[list[str | None]] = [[] for _ in positions]
        lines, record = [], None
        for record in islice(records, _PYTHON_BLOCK_ROWS):
            cells = record.cells
            if has_valid_width(cells):
                lines.append(record.line)
                for column, position in zip(columns, positions, strict=True):
                    column.append(cells[position] or None if position < len(cells) else None)
            elif record.non_empty_cells and not (len(cells) == 1 and record.is_comment):
                on_ragged(record)
        if record is None:
            return
        yield RowBlock(
            [pa.chunked_array([column], pa.string()) for column in columns], np.array(lines, np.int64)
        )


def _without_empty_rows(rows: RowBlock, trim: bool) -> RowBlock:
    cells = [empty_as_null(pc.utf8_trim_whitespace(column)) for column in rows.cells] if trim else rows.cells
    # A name may consist of spaces, so a row with no null cell is never treated as empty.
    if not any(column.null_count for column in cells):
        return RowBlock(cells, rows.lines)
    empty = reduce(pc.or_, (column.is_null() for column in cells))
    for column in cells:
        empty = pc.and_(empty, pc.utf8_is_space(column).fill_null(True))
        if not pc.any(empty).as_py():
            return RowBlock(cells, rows.lines)
    keep = ~as_flags(empty.combine_chunks())
    lines = np.arange(rows.lines.start, rows.lines.stop) if isinstance(rows.lines, range) else rows.lines
    return RowBlock([column.filter(keep) for column in cells], lines[keep])
