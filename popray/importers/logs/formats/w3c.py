"""The W3C extended log format, used by CloudFront. A `#Fields:` line names the columns of the lines below."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

import pyarrow as pa
import pyarrow.compute as pc

from popray.errors import InputError
from popray.importers.logs.fields.vendors import W3C
from popray.importers.logs.formats.blocks import (
    LogBlock,
    LogLayout,
    LogSource,
    ParseTask,
    count_matches,
    extract,
    sample_of,
    split_lines,
)
from popray.io.text.encodings import line_blocks

_FIELDS = re.compile(rb"\n#Fields:([^\n]*)")
_SAMPLE_BYTES = 1 << 16
_MAX_QUOTED_COLUMNS = 200
_NO_LAYOUT = LogLayout(W3C, {})


def recognises(sample: pa.Array) -> bool:
    return bool(pc.any(pc.starts_with(sample, "#Fields:")).as_py())


def read(source: LogSource) -> Iterator[ParseTask]:
    """Like the other readers, this raises at once if the first columns are not those of a log."""
    tasks = _tasks(source)
    return chain(list(islice(tasks, 1)), tasks)


def _tasks(source: LogSource) -> Iterator[ParseTask]:
    """Concatenated files may contain several `#Fields:` lines, each with different columns."""
    header: list[str] = []
    layout = _NO_LAYOUT
    for block in line_blocks(source.path):
        begin = 0
        for found in _FIELDS.finditer(b"\n" + block) if b"#" in block else ():
            names = [name.strip('"') for name in found[1].decode(errors="replace").replace(",", " ").split()]
            if names != header:
                above = partial(_parse_block, block[begin : found.start()], header, layout)
                begin = found.start()
                layout = _layout(source, names, block[begin : begin + _SAMPLE_BYTES], bool(header))
                header = names
                yield above
        yield partial(_parse_block, block[begin:], header, layout)


def _layout(source: LogSource, header: list[str], below: bytes, is_later: bool) -> LogLayout:
    columns = _split(_without_comments(below)[:100], header, header)
    try:
        return source.layout({name: sample_of(cells) for name, cells in columns.items()}, W3C)
    except InputError:
        if is_later:  # a damaged #Fields line: the lines below it count as unreadable
            return _NO_LAYOUT
        raise


def _parse_block(block: bytes, header: list[str], layout: LogLayout) -> LogBlock:
    lines = _without_comments(block)
    if not layout.headers or not len(lines):
        return LogBlock(layout, {}, len(lines))
    columns = _split(lines, header, list(layout.columns.values()))
    return layout.block({field: columns[name] for field, name in layout.columns.items()}, len(lines))


def _without_comments(block: bytes) -> pa.Array:
    lines = split_lines(block)
    is_comment = pc.starts_with(lines, "#")
    return lines.filter(pc.invert(is_comment)) if pc.any(is_comment).as_py() else lines


def _split(lines: pa.Array, header: list[str], wanted: list[str]) -> dict[str, pa.Array]:
    """Drops rows of the wrong width, in which the client's address could be in any column."""
    sample = b"".join(lines[:20].to_pylist())
    unquoted = re.sub(rb'"[^"]*"', b"", sample)
    delimiter = "\t" if b"\t" in sample else max(" ,", key=lambda mark: unquoted.count(mark.encode()))
    positions = {name: header.index(name) for name in wanted}
    may_be_quoted = len(header) <= _MAX_QUOTED_COLUMNS and (delimiter != "\t" or b'"' in sample)
    if (
        may_be_quoted
        and pc.any(pc.match_substring(lines, '"')).as_py()
        and count_matches(lines, f'(^|{delimiter})"')
    ):
        return _split_quoted(lines, delimiter, len(header), positions)
    rows = pc.split_pattern(lines, delimiter)
    if not pc.all(has_all_cells := pc.equal(pc.list_value_length(rows), len(header))).as_py():
        rows = rows.filter(has_all_cells)
    return {name: pc.list_element(rows, position) for name, position in positions.items()}


def _split_quoted(
    lines: pa.Array, delimiter: str, width: int, positions: dict[str, int]
) -> dict[str, pa.Array]:
    cell = rf'"(?:[^"\\]|""|\\.)*"|[^{delimiter}]*'
    cells = (f"(?P<c{at}>{cell})" if at in positions.values() else f"(?:{cell})" for at in range(width))
    found = extract(lines, f"^{delimiter.join(cells)}$")
    return {
        name: pc.replace_substring_regex(found[f"c{at}"].drop_null(), '^"(.*)"$', r"\1")
        for name, at in positions.items()
    }
