"""`LogBlock`, which every format reader produces, and helpers for formats with one request on each line."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.importers.logs.fields.conversions import as_utf8, to_text
from popray.importers.logs.fields.hints import are_ids, check_columns
from popray.importers.logs.fields.matching import match_fields, vendor_of
from popray.importers.logs.fields.vendors import Vendor
from popray.importers.logs.formats import syslog
from popray.importers.logs.kernels import Template, hashes, raw_lines
from popray.io.tables.batches import Sample, with_partition
from popray.io.text.numbers import as_flags
from popray.io.text.streams import line_blocks

BLOCK_BYTES = 16 << 20
LIKE_A_REQUEST = r'(^|[^:] "|[^"]|[^ ]")GET[\s"|,;\\]|^\{'  # but not as an error log quotes one


@dataclass(frozen=True)
class LogLayout:
    """Where a file has each field."""

    vendor: Vendor
    headers: dict[str, str]  # field -> the column's name; empty if the format has no names
    constants: dict[str, str | None] = field(default_factory=dict)  # the fields that its folders' names give
    date_format: str | None = None  # if the format states one

    @property
    def columns(self) -> dict[str, str]:
        """Those of `headers` that are in the file itself."""
        return {field: name for field, name in self.headers.items() if field not in self.constants}

    def block(self, fields: dict[str, pa.Array], lines: int, lost: int) -> "LogBlock":
        fields = {name: self.vendor.rewritten(name, cells) for name, cells in fields.items()}
        if "client" in fields:  # only the client tells equal rows of a table apart
            fields["line"] = pa.array(hashes(to_text(fields.pop("client")).fill_null("")))
        if rows := max(map(len, fields.values()), default=0):
            fields |= {key: pa.repeat(pa.scalar(x, pa.string()), rows) for key, x in self.constants.items()}
        return LogBlock(self, fields, lines, lost)


@dataclass(frozen=True)
class LogBlock:
    """Consecutive lines of a log, as one unvalidated column for each field of `fields.aliases`."""

    layout: LogLayout
    fields: dict[str, pa.Array]  # field -> column, with a row for each line that could be parsed
    lines: int  # including those that could not be parsed
    lost: int  # those of them that look like requests


@dataclass(frozen=True)
class LogSource:
    """A file, and what is known of it before it is opened."""

    path: Path
    overrides: Mapping[str, str]  # the user's --column flags
    partition: Mapping[str, str | None]  # from folders such as site=FRA

    def layout(self, sample: Sample, generic: Vendor) -> LogLayout:
        """For a log with named columns. It is `generic` unless the names show a vendor."""
        outside = {name: value for name, value in self.partition.items() if name not in sample}
        sample = with_partition(sample, outside)
        known = vendor_of(list(sample))
        vendor = replace(known, is_utc=known.is_utc or generic.is_utc) if known else generic
        headers = match_fields(sample, vendor, self.overrides, self.path)
        if "trace" not in generic.name:
            headers.pop("client", None)
        if not are_ids(sample.get(headers.get("id", ""), [])):
            headers.pop("id", None)
        # All of a vendor's columns have known meanings, and none is a count.
        lacking = [field for field, name in {**vendor.own_columns, **self.overrides}.items() if not name]
        check_columns(sample, headers, lacking + ["count"] * bool(known), self.overrides, self.path)
        return LogLayout(
            vendor, headers, {key: outside[name] for key, name in headers.items() if name in outside}
        )


# Parses one block. This is the slow part of reading, so it is deferred to a thread pool.
ParseTask = Callable[[], LogBlock]


@dataclass(frozen=True)
class LineParser:
    """For a format with one request on each line."""

    layout: LogLayout
    split: Callable[[pa.Array], tuple[dict[str, pa.Array], pa.Array]]  # the fields, and which lines have them
    prefix: str  # from syslog, to take off first
    template: Template | None = None  # gives the same fields, for the lines that fit it
    optional: Sequence[str] = ()  # patterns for one more field each
    comment: str = ""
    in_prefix: str = ""  # the pattern of a site there

    def tasks(self, source: LogSource, sample: pa.Array) -> Iterator[ParseTask]:
        fields = self.layout.headers or self.split(sample[:1])[0]
        has_site = "site" in {*fields, *self.layout.constants, *source.overrides}
        is_fastly = not has_site and count_matches(sample, syslog.FASTLY_SITE) > 0
        parser = replace(self, in_prefix=syslog.FASTLY_SITE, template=None) if is_fastly else self
        return (partial(parser.parse, block) for block in line_blocks(source.path, BLOCK_BYTES))

    def parse(self, block: bytes | pa.Buffer) -> LogBlock:
        lines = raw_lines(as_utf8(block))
        if self.comment and (is_comment := pc.starts_with(lines, self.comment)).true_count:
            lines = lines.filter(pc.invert(is_comment))
        template = None if self.prefix else self.template
        fields, fits = template.cut(lines) if template else ({}, np.zeros(len(lines), np.bool_))
        others = _trimmed(lines.filter(~fits) if template else lines)
        bodies = syslog.without(self.prefix, others) if self.prefix else others
        is_read, lost = fits.copy(), 0
        if len(others) or not template:
            parsed, is_parsed = self.split(bodies)
            is_read[~fits] = as_flags(is_parsed)
            lost = count_matches(bodies.filter(pc.invert(is_parsed)), LIKE_A_REQUEST)
            fields = {key: pc.replace_with_mask(fields[key], ~fits, parsed[key]) for key in fields} or parsed
        fields["line"] = pa.array(hashes(bodies if self.prefix else lines))
        for pattern in self.optional:
            fields = extract(lines.view(pa.binary()) if template else bodies, pattern) | fields
        fields |= extract(others, self.in_prefix) if self.in_prefix else {}
        if not is_read.all():
            fields = {name: cells.filter(is_read) for name, cells in fields.items()}
        return self.layout.block(fields, len(lines) - pc.equal(others, b"").true_count, lost)


def split_lines(block: bytes | pa.Buffer) -> pa.Array:
    """The non-blank lines, in UTF-8, but typed as binary because patterns match that faster."""
    lines = _trimmed(raw_lines(as_utf8(block)))
    return lines.filter(pc.not_equal(lines, b""))


def _trimmed(lines: pa.Array) -> pa.Array:
    return pc.ascii_trim(lines, " \t\r\n\0").view(pa.binary())


def count_matches(lines: pa.Array, pattern: str) -> int:
    return int(pc.sum(pc.match_substring_regex(lines, pattern)).as_py() or 0)


def extract(lines: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """A column for each named group, with null where a line does not match."""
    parts = pc.extract_regex(lines, pattern)
    return {field.name: pc.struct_field(parts, field.name).view(pa.string()) for field in parts.type}


def sample_of(cells: pa.Array) -> list[str]:
    return to_text(cells).drop_null().to_pylist()
