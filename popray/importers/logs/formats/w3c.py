"""The W3C extended format, which CloudFront writes: a `#Fields:` line names the columns of what follows."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from popray.errors import InputError
from popray.importers.logs.fields.aliases import match_fields
from popray.importers.logs.formats.blocks import Cells, Job, split_lines
from popray.io.text.encodings import line_blocks

_FIELDS = re.compile(rb"\n#Fields:([^\n]*)")


def recognises(sample: pa.Array) -> bool:
    return bool(pc.any(pc.starts_with(sample, "#Fields:")).as_py())


def read(path: Path, chosen: Mapping[str, str]) -> Iterator[Job]:
    """Files that were joined end to end may change their columns on the way."""
    header: list[str] = []
    headers: dict[str, str] = {}
    for block in line_blocks(path):
        begin = 0
        for found in _FIELDS.finditer(b"\n" + block) if b"#" in block else ():
            names = found[1].decode(errors="replace").replace(",", " ").split()
            if names != header:
                yield partial(_cells, block[begin : found.start()], header, headers)
                begin, header, headers = found.start(), names, _matched(names, chosen, path, bool(header))
        yield partial(_cells, block[begin:], header, headers)


def _matched(header: list[str], chosen: Mapping[str, str], path: Path, is_later: bool) -> dict[str, str]:
    try:
        return match_fields(header, chosen, path)
    except InputError:
        if is_later:  # a damaged line, whose followers are counted as unreadable
            return {}
        raise


def _cells(block: bytes, header: list[str], headers: dict[str, str]) -> Cells:
    lines = split_lines(block)
    if pc.any(remarks := pc.starts_with(lines, "#")).as_py():
        lines = lines.filter(pc.invert(remarks))
    format = "CloudFront log" if "x-edge-location" in header else "W3C log"
    if not headers or not len(lines):
        return Cells(format, {}, {}, len(lines))
    some = b"".join(lines[:20].to_pylist())
    delimiter = "\t" if b"\t" in some else max(" ,", key=lambda mark: some.count(mark.encode()))
    rows = pc.split_pattern(lines, delimiter)
    # With a cell too few or too many, the client's address could stand in any column.
    if not pc.all(whole := pc.equal(pc.list_value_length(rows), len(header))).as_py():
        rows = rows.filter(whole)
    fields = {field: pc.list_element(rows, header.index(name)) for field, name in headers.items()}
    return Cells(format, headers, fields, len(lines))
