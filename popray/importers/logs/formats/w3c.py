"""The W3C extended log format, used by CloudFront. A `#Fields:` line names the columns of the lines below."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from popray.errors import InputError
from popray.importers.logs.fields.aliases import match_fields
from popray.importers.logs.formats.blocks import LogBlock, ParseTask, split_lines
from popray.io.text.encodings import line_blocks

_FIELDS = re.compile(rb"\n#Fields:([^\n]*)")


def recognises(sample: pa.Array) -> bool:
    return bool(pc.any(pc.starts_with(sample, "#Fields:")).as_py())


def read(path: Path, overrides: Mapping[str, str]) -> Iterator[ParseTask]:
    """Concatenated files may contain several `#Fields:` lines, each with different columns."""
    header: list[str] = []
    headers: dict[str, str] = {}
    for block in line_blocks(path):
        begin = 0
        for found in _FIELDS.finditer(b"\n" + block) if b"#" in block else ():
            names = found[1].decode(errors="replace").replace(",", " ").split()
            if names != header:
                yield partial(_parse_block, block[begin : found.start()], header, headers)
                begin, header, headers = (
                    found.start(),
                    names,
                    _match_header(names, overrides, path, bool(header)),
                )
        yield partial(_parse_block, block[begin:], header, headers)


def _match_header(
    header: list[str], overrides: Mapping[str, str], path: Path, is_later: bool
) -> dict[str, str]:
    try:
        return match_fields(header, overrides, path)
    except InputError:
        if is_later:  # a damaged #Fields line: the lines below it count as unreadable
            return {}
        raise


def _parse_block(block: bytes, header: list[str], headers: dict[str, str]) -> LogBlock:
    lines = split_lines(block)
    if pc.any(is_comment := pc.starts_with(lines, "#")).as_py():
        lines = lines.filter(pc.invert(is_comment))
    format = "CloudFront log" if "x-edge-location" in header else "W3C log"
    if not headers or not len(lines):
        return LogBlock(format, {}, {}, len(lines))
    sample = b"".join(lines[:20].to_pylist())
    delimiter = "\t" if b"\t" in sample else max(" ,", key=lambda mark: sample.count(mark.encode()))
    rows = pc.split_pattern(lines, delimiter)
    # Drop rows of the wrong width, in which the client's address could be in any column.
    if not pc.all(has_all_cells := pc.equal(pc.list_value_length(rows), len(header))).as_py():
        rows = rows.filter(has_all_cells)
    fields = {field: pc.list_element(rows, header.index(name)) for field, name in headers.items()}
    return LogBlock(format, headers, fields, len(lines))
