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
    BLOCK_BYTES,
    LineParser,
    LogLayout,
    LogSource,
    ParseTask,
    extract,
    sample_of,
    split_lines,
)
from popray.importers.logs.kernels import Template, raw_lines
from popray.io.text.streams import line_blocks

_FIELDS = re.compile(rb"#Fields:([^\r\n]*)")
_SAMPLE_BYTES = 1 << 16
_MAX_COLUMNS = 200
_NO_PARSER = LineParser(LogLayout(W3C, {}), lambda lines: ({}, lines.is_null()), "", comment="#")


def recognises(sample: pa.Array) -> bool:
    return bool(pc.any(pc.starts_with(sample, "#Fields:")).as_py())


def read(source: LogSource) -> Iterator[ParseTask]:
    """Like the other readers, this raises at once if the first columns are not those of a log."""
    tasks = _tasks(source)
    return chain(list(islice(tasks, 1)), tasks)


def _tasks(source: LogSource) -> Iterator[ParseTask]:
    """Concatenated files may contain several `#Fields:` lines, each with different columns."""
    header, parser = list[str](), _NO_PARSER
    for block in line_blocks(source.path, BLOCK_BYTES):
        begin = 0
        has_comment = pc.starts_with(raw_lines(block), "#").true_count
        for found in _FIELDS.finditer(block) if has_comment else ():
            names = [name.strip('"') for name in found[1].decode(errors="replace").replace(",", " ").split()]
            if names != header:
                above, begin = partial(parser.parse, block[begin : found.start()]), found.start()
                try:
                    parser = _parser(source, names, bytes(block[begin:][:_SAMPLE_BYTES]))
                except InputError:
                    if not header:
                        raise
                    parser = _NO_PARSER  # a damaged #Fields line: the lines below it count as unreadable
                header = names
                yield above
        yield partial(parser.parse, block[begin:])


def _parser(source: LogSource, header: list[str], below: bytes) -> LineParser:
    """It drops rows of the wrong width, in which the client's address could be in any column."""
    lines = split_lines(below)
    lines = lines.filter(pc.invert(pc.starts_with(lines, "#")))[:100]
    unquoted = re.sub(rb'"[^"]*"', b"", b"".join(lines[:20].to_pylist()))
    delimiter = "\t" if b"\t" in unquoted else max(" ,", key=lambda mark: unquoted.count(mark.encode()))
    header = header[:_MAX_COLUMNS]
    cells, _ = _split(delimiter, len(header), {name: header.index(name) for name in header}, lines)
    layout = source.layout({name: sample_of(cells[name]) for name in header}, W3C)
    places = {field: header.index(name) for field, name in layout.columns.items()}
    template = Template([b"", *[delimiter.encode()] * len(header)], places, b'"')
    return LineParser(layout, partial(_split, delimiter, len(header), places), "", template, comment="#")


def _split(
    delimiter: str, width: int, places: dict[str, int], lines: pa.Array
) -> tuple[dict[str, pa.Array], pa.Array]:
    cell = rf'"(?:[^"\\]|""|\\.)*"|[^{delimiter}]*'
    cells = (f"(?P<c{at}>{cell})" if at in places.values() else f"(?:{cell})" for at in range(width))
    found = extract(lines, f"^(?P<start>){delimiter.join(cells)}$")
    fields = {
        key: pc.replace_substring_regex(found[f"c{at}"], '^"(.*)"$', r"\1") for key, at in places.items()
    }
    return fields, found["start"].is_valid()
