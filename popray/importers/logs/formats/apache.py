"""The common and combined formats of Apache and nginx: `%h %l %u %t "%r" %>s %b`, and anything after."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from popray.importers.logs.formats.blocks import SYSLOG, LogBlock, ParseTask, split_lines, syslog_sites
from popray.io.text.encodings import line_blocks

# Nothing before the time is captured, because that part identifies the client.
_LINE = (
    r' \[(?P<time>\d[^\]"]{15,40})\] +"(?P<request>(?:[^"\\]|\\.)*)" '
    r"(?P<status>\d\d\d) (?P<bytes>\d+|-)(?:[ \t]|$)"
)
_VIRTUAL_HOST = r"^(?P<host>[A-Za-z][\w.-]*):\d+ \S+ \S+ \S+ \["  # Debian's vhost_combined


def recognises(sample: pa.Array) -> bool:
    return _any_match(sample, _LINE)


def read(path: Path, sample: pa.Array) -> Iterator[ParseTask]:
    for block in line_blocks(path):
        yield partial(
            _parse_block, block, _any_match(sample, _VIRTUAL_HOST), _any_match(sample, SYSLOG + r".* cache-")
        )


def _parse_block(block: bytes, has_virtual_host: bool, has_syslog_prefix: bool) -> LogBlock:
    lines = split_lines(block)
    parts = pc.extract_regex(lines, _LINE)
    fields = {field.name: pc.struct_field(parts, field.name) for field in parts.type}
    if has_virtual_host:
        fields["host"] = pc.struct_field(pc.extract_regex(lines, _VIRTUAL_HOST), "host")
    if has_syslog_prefix:
        fields["site"] = syslog_sites(lines)
    if parts.null_count:
        fields = {name: cells.filter(parts.is_valid()) for name, cells in fields.items()}
    return LogBlock("common or combined log", {}, fields, len(lines))


def _any_match(sample: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(sample, pattern)).as_py())
