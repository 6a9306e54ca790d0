"""The common and combined formats of Apache and nginx: `%h %l %u %t "%r" %>s %b`, and anything after."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from popray.importers.logs.formats.blocks import SYSLOG, Cells, Job, split_lines, syslog_sites
from popray.io.text.encodings import line_blocks

# Nothing before the time is captured, since that is where the client is named.
_LINE = (
    r' \[(?P<time>\d[^\]"]{15,40})\] +"(?P<request>(?:[^"\\]|\\.)*)" '
    r"(?P<status>\d\d\d) (?P<bytes>\d+|-)(?:[ \t]|$)"
)
_VIRTUAL_HOST = r"^(?P<host>[A-Za-z][\w.-]*):\d+ \S+ \S+ \S+ \["  # Debian's vhost_combined


def recognises(sample: pa.Array) -> bool:
    return _some(sample, _LINE)


def read(path: Path, sample: pa.Array) -> Iterator[Job]:
    for block in line_blocks(path):
        yield partial(_cells, block, _some(sample, _VIRTUAL_HOST), _some(sample, SYSLOG + r".* cache-"))


def _cells(block: bytes, hosted: bool, prefixed: bool) -> Cells:
    lines = split_lines(block)
    parts = pc.extract_regex(lines, _LINE)
    fields = {field.name: pc.struct_field(parts, field.name) for field in parts.type}
    if hosted:
        fields["host"] = pc.struct_field(pc.extract_regex(lines, _VIRTUAL_HOST), "host")
    if prefixed:
        fields["site"] = syslog_sites(lines)
    if parts.null_count:
        fields = {name: cells.filter(parts.is_valid()) for name, cells in fields.items()}
    return Cells("common or combined log", {}, fields, len(lines))


def _some(sample: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(sample, pattern)).as_py())
