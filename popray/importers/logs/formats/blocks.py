"""`LogBlock`, which every format reader produces, and helpers for formats with one request on each line."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.importers.logs.fields.conversions import to_text
from popray.importers.logs.fields.hints import warn_of_unused_columns
from popray.importers.logs.fields.matching import match_fields, vendor_of
from popray.importers.logs.fields.vendors import Vendor
from popray.io.tables.samples import Sample, with_partition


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

    def block(self, fields: dict[str, pa.Array], lines: int) -> "LogBlock":
        for name in fields.keys() & self.vendor.rewrites.keys():
            coded = to_text(fields[name]).dictionary_encode()
            pattern, replacement = self.vendor.rewrites[name]
            distinct = pc.replace_substring_regex(coded.dictionary, pattern, replacement, max_replacements=1)
            fields[name] = distinct.take(coded.indices)
        if rows := max(map(len, fields.values()), default=0):
            fields |= {
                name: pa.repeat(pa.scalar(value, pa.string()), rows) for name, value in self.constants.items()
            }
        return LogBlock(self, fields, lines)


@dataclass(frozen=True)
class LogBlock:
    """Consecutive lines of a log, as one unvalidated column for each field of `fields.aliases`."""

    layout: LogLayout
    fields: dict[str, pa.Array]  # field -> column, with a row for each line that could be parsed
    lines: int  # including those that could not be parsed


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
        # All of a vendor's columns have known meanings, and none is a count.
        lacking = [field for field, name in {**vendor.columns, **self.overrides}.items() if not name]
        warn_of_unused_columns(sample, headers, lacking + ["count"] * bool(known), self.path)
        return LogLayout(
            vendor, headers, {field: outside[name] for field, name in headers.items() if name in outside}
        )


# Parses one block. This is the slow part of reading, so it is deferred to a thread pool.
ParseTask = Callable[[], LogBlock]


def split_lines(block: bytes) -> pa.Array:
    """The non-blank lines, as binary because a log need not be valid UTF-8."""
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1
    offsets = np.concatenate([[0], ends, [len(block)]]).astype(np.int32)
    # Typed as text only so that `ascii_trim` accepts it; that function does not decode.
    untrimmed = pa.Array.from_buffers(
        pa.string(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(block)]
    )
    lines = pc.ascii_trim(untrimmed, " \t\r\n\0").view(pa.binary())
    non_blank = pc.binary_length(lines).to_numpy() > 0
    return lines[:-1] if non_blank[:-1].all() and not non_blank[-1] else lines.filter(non_blank)


def count_matches(lines: pa.Array, pattern: str) -> int:
    return int(pc.sum(pc.match_substring_regex(lines, pattern)).as_py() or 0)


def extract(lines: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """A column for each named group, with null where a line does not match."""
    parts = pc.extract_regex(lines, pattern)
    return {field.name: pc.struct_field(parts, field.name) for field in parts.type}


def sample_of(cells: pa.Array) -> list[str]:
    return to_text(cells).drop_null().to_pylist()
