"""Reading CSV rows in blocks: with pyarrow where a block is regular, and otherwise with Python's parser."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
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
from popray.io.text.dialects import Dialect, Record, read_records, table_blocks
from popray.io.text.numbers import as_flags, empty_as_null, is_number
from popray.io.text.streams import decode

_BLOCK_BYTES = 8 << 20
_PYTHON_BLOCK_ROWS = 50_000


class RowBlock(NamedTuple):
    cells: list[pa.Array]  # text, as type inference would turn the name 007 into 7; null if empty
    lines: Lines


def read_rows(
    layout: CsvLayout,
    schema: Schema,
    positions: Sequence[int],
    on_ragged: Callable[[Record], None],
    trim: bool,
) -> Iterator[RowBlock]:
    """Yield the columns at `positions`. Empty rows are dropped, and so are those passed to `on_ragged`."""
    dialect, has_valid_width = layout.dialect, _row_width_check(layout, schema)

    def parse_with_python(blocks: Iterable[bytes], line: int) -> Iterator[RowBlock]:
        records = read_records((block.decode() for block in blocks), dialect, layout.path, line)
        while some := list(islice(records, _PYTHON_BLOCK_ROWS)):
            rows = []
            for record in some:
                if has_valid_width(record.cells):
                    rows.append(record)
                elif record.non_empty_cells and not (len(record.cells) == 1 and record.is_comment):
                    on_ragged(record)
            columns = [pa.array([row.cells[at] or None for row in rows], pa.string()) for at in positions]
            yield RowBlock(columns, np.array([row.line for row in rows], np.int64))

    with closing(table_blocks(layout.path, _BLOCK_BYTES)) as raw:
        blocks = _below_header(raw, layout)
        for block, lines in blocks:
            found: Iterable[RowBlock]
            if not _closes_its_quotes(block, dialect):
                found = parse_with_python(chain([block], (later for later, _ in blocks)), lines.start)
            elif cells := _parse_with_arrow(block, layout, positions, len(lines)):
                found = [RowBlock(cells, lines)]
            else:
                found = parse_with_python([block], lines.start)
            for rows in found:
                yield _without_empty_rows(rows, trim or dialect.padded)


def ragged_row_message(record: Record, layout: CsvLayout) -> str:
    cells, width = len(record.cells), layout.named_width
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
    line = 1
    for block in blocks:
        block = block if block.isascii() else decode(block, layout.path).encode()
        breaks = block.count(b"\n") + (block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else 0)
        end = line + breaks + (not block.endswith((b"\n", b"\r")))
        if end > layout.last_line + 1:
            if line <= layout.last_line:
                block = re.split(rb"\r\n|\r|\n", block, maxsplit=layout.last_line + 1 - line)[-1]
            yield block, range(max(line, layout.last_line + 1), end)
        line = end


def _closes_its_quotes(block: bytes, dialect: Dialect) -> bool:
    """Whether the block ends outside any quoted cell, so that the next block starts with a new row.

    pyarrow cannot be left to check this: it lets an unclosed quote swallow rows without an error.
    """
    if b'"' not in block:
        return True
    end, pad = rf"\x{ord(dialect.delimiter):02x}\r\n", " " * dialect.padded
    cell = " *" * dialect.padded + rf'(?:"(?:[^"]|"")*"|[^"{pad}{end}][^{end}]*)?'
    pattern = rf"\A{cell}(?:[{end}]{cell})*\z"
    return pc.match_substring_regex(pa.array([block], pa.large_binary()), pattern)[0].as_py()


def _parse_with_arrow(
    block: bytes, layout: CsvLayout, positions: Sequence[int], lines: int
) -> list[pa.Array]:
    """One row for each line, including empty ones, or no columns if pyarrow would misread the block."""
    delimiter, is_quoted = layout.dialect.delimiter, b'"' in block
    is_irregular = delimiter == " " or (is_quoted and layout.dialect.padded) or not layout.header[-1]
    if is_irregular or block.startswith(codecs.BOM_UTF8):
        return []
    # Copy to Arrow's memory, so that its threads never have to release a Python object during exit.
    buffer = pa.allocate_buffer(len(block))
    pa.FixedSizeBufferWriter(buffer).write(block)
    names = [str(position) for position in positions]
    with suppress(pa.ArrowInvalid):
        table = pyarrow.csv.read_csv(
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
        return [table[name].combine_chunks() for name in names if len(table) == lines]
    return []


def _row_width_check(layout: CsvLayout, schema: Schema) -> Callable[[list[str]], bool]:
    """An unquoted decimal comma makes one more cell. That is a number, or is empty if the last one was."""
    width, named, has_commas = len(layout.header), layout.named_width, layout.dialect.delimiter == ","
    positions = match_columns(layout.header, schema)
    allows_extra_cells = not has_commas or any(positions.get(c) == named - 1 for c in schema.required)

    def is_valid(cells: list[str]) -> bool:
        if len(cells) > width:
            return allows_extra_cells and not "".join(cells[named:]).strip()
        return len(cells) == named or (len(cells) > named and not (has_commas and is_number(cells[named])))

    return is_valid


def _without_empty_rows(rows: RowBlock, trim: bool) -> RowBlock:
    cells = [empty_as_null(pc.utf8_trim_whitespace(column)) for column in rows.cells] if trim else rows.cells
    # A name may consist of spaces, so a row with no null cell is never treated as empty.
    if not any(column.null_count for column in cells):
        return RowBlock(cells, rows.lines)
    is_blank = [pc.utf8_is_space(column).fill_null(True) for column in cells]
    keep = ~as_flags(reduce(pc.and_, is_blank, reduce(pc.or_, (column.is_null() for column in cells))))
    return RowBlock([column.filter(keep) for column in cells], np.asarray(rows.lines)[keep])
