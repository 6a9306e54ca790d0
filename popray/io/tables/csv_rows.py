"""A CSV file's rows as text, block by block: through pyarrow, or through Python where a block is untidy."""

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

from popray.io.tables.headers import Layout, match_columns
from popray.io.tables.schema import Schema
from popray.io.tables.source import Lines
from popray.io.text.dialects import Dialect, Record, read_records
from popray.io.text.encodings import decode, first_stray_byte, line_blocks, warn_of_code_page
from popray.io.text.numbers import as_flags, empty_as_null
from popray.io.text.streams import count_breaks

_BLOCK_BYTES = 8 << 20
_SLOW_ROWS = 50_000
_BREAK = re.compile(rb"\r\n|\r|\n")


class Rows(NamedTuple):
    cells: list[pa.ChunkedArray]  # all text, as guessing types would turn the name 007 into 7; null if empty
    lines: Lines


def read_rows(
    layout: Layout, schema: Schema, places: Sequence[int], on_ragged: Callable[[Record], None], trim: bool
) -> Iterator[Rows]:
    """The columns at `places`, without empty rows. A row with too few or too many cells is left out."""
    path, dialect = layout.path, layout.dialect
    fits = _width_test(layout, schema)

    def slowly(blocks: Iterable[bytes], line: int) -> Iterator[Rows]:
        records = read_records((block.decode() for block in blocks), dialect, path, line)
        return _collected(records, fits, places, on_ragged)

    with closing(line_blocks(path, _BLOCK_BYTES)) as raw:
        blocks = _below_header(raw, layout)
        for block, lines in blocks:
            found: Iterable[Rows]
            if not _closes_its_quotes(block, dialect):
                found = slowly(chain([block], (later for later, _ in blocks)), lines.start)
            elif (table := _quickly(block, layout, places)) is not None and len(table) == len(lines):
                found = [Rows(table.columns, lines)]
            else:
                found = slowly([block], lines.start)
            for rows in found:
                yield _without_empty_rows(rows, trim or dialect.padded)


def raggedness(record: Record, layout: Layout) -> str:
    cells, width = len(record.cells), len(layout.header)
    remedy = "Give every column a cell, even an empty one."
    if cells > width:
        remedy = "Remove the extra cells, or put quotes around a cell that holds the separator."
        if layout.dialect.delimiter == ",":
            remedy = "Write decimals with a point, and put quotes around a name that holds a comma."
    return (
        f"{layout.path}, line {record.line}: the header has {width} cells but this line has {cells}. {remedy}"
    )


def _below_header(blocks: Iterable[bytes], layout: Layout) -> Iterator[tuple[bytes, range]]:
    """Blocks of valid UTF-8, with the numbers of their lines."""
    line, has_warned = 1, False
    for block in blocks:
        if (stray := first_stray_byte(block)) is not None:
            if not has_warned:
                warn_of_code_page(block, stray, layout.path, line)
            block, has_warned = decode(block).encode(), True
        end = line + count_breaks(block) + (not block.endswith((b"\n", b"\r")))
        if end > layout.last_line + 1:
            if line <= layout.last_line:
                last_break = next(islice(_BREAK.finditer(block), layout.last_line - line, None))
                block, line = block[last_break.end() :], layout.last_line + 1
            yield block, range(line, end)
        line = end


def _closes_its_quotes(block: bytes, dialect: Dialect) -> bool:
    """If so, the next block begins with a row. pyarrow would let an open quote swallow rows unseen."""
    if b'"' not in block or dialect.delimiter == " ":
        return True
    end, pad = rf"\x{ord(dialect.delimiter):02x}\r\n", " " * dialect.padded
    cell = " *" * dialect.padded + rf'(?:"(?:[^"]|"")*"|[^"{pad}{end}][^{end}]*)?'
    pattern = rf"\A{cell}(?:[{end}]{cell})*\z"
    return pc.match_substring_regex(pa.array([block], pa.large_binary()), pattern)[0].as_py()


def _quickly(block: bytes, layout: Layout, places: Sequence[int]) -> pa.Table | None:
    """A row for each line, empty ones too, or None if pyarrow cannot read the block as it is meant."""
    delimiter, is_quoted = layout.dialect.delimiter, b'"' in block
    if delimiter == " " or (is_quoted and layout.dialect.padded) or block.startswith(codecs.BOM_UTF8):
        return None
    # A copy of Arrow's own: its threads must not be left to release a Python object as the process ends.
    buffer = pa.allocate_buffer(len(block))
    pa.FixedSizeBufferWriter(buffer).write(block)
    names = [str(place) for place in places]
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(buffer),
            pyarrow.csv.ReadOptions(column_names=[str(place) for place in range(len(layout.header))]),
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


def _width_test(layout: Layout, schema: Schema) -> Callable[[list[str]], bool]:
    width = len(layout.header)
    named = max(place for place, name in enumerate(layout.header) if name) + 1
    places = match_columns(layout.header, schema)
    # A decimal comma also makes a row too long by an empty cell, if its last cell was empty.
    may_trail = layout.dialect.delimiter != "," or any(places.get(c) == named - 1 for c in schema.required)
    return lambda cells: (
        named <= len(cells) <= width
        or (len(cells) > width and may_trail and not "".join(cells[named:]).strip())
    )


def _collected(
    records: Iterator[Record],
    fits: Callable[[list[str]], bool],
    places: Sequence[int],
    on_ragged: Callable[[Record], None],
) -> Iterator[Rows]:
    while True:
        columns: list[list[str | None]] = [[] for _ in places]
        lines, record = [], None
        for record in islice(records, _SLOW_ROWS):
            cells = record.cells
            if fits(cells):
                lines.append(record.line)
                for column, place in zip(columns, places, strict=True):
                    column.append(cells[place] or None if place < len(cells) else None)
            elif record.filled and not (len(cells) == 1 and record.is_remark):
                on_ragged(record)
        if record is None:
            return
        yield Rows([pa.chunked_array([column], pa.string()) for column in columns], np.array(lines, np.int64))


def _without_empty_rows(rows: Rows, trim: bool) -> Rows:
    cells = [empty_as_null(pc.utf8_trim_whitespace(column)) for column in rows.cells] if trim else rows.cells
    # A name may be all spaces, so a row with something in every cell is never empty.
    if not any(column.null_count for column in cells):
        return Rows(cells, rows.lines)
    empty = reduce(pc.or_, (column.is_null() for column in cells))
    for column in cells:
        empty = pc.and_(empty, pc.utf8_is_space(column).fill_null(True))
        if not pc.any(empty).as_py():
            return Rows(cells, rows.lines)
    keep = ~as_flags(empty.combine_chunks())
    lines = np.arange(rows.lines.start, rows.lines.stop) if isinstance(rows.lines, range) else rows.lines
    return Rows([column.filter(keep) for column in cells], lines[keep])
