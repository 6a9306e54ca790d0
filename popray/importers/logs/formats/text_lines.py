"""Logs whose lines have a fixed form: that of a vendor, or the one that `--log-format` gives."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from popray.errors import InputError
from popray.importers.logs.errors import AmbiguousLogError
from popray.importers.logs.fields.aliases import ALIASES
from popray.importers.logs.fields.conversions import to_numbers
from popray.importers.logs.fields.vendors import COMBINED, VENDORS, Vendor
from popray.importers.logs.formats import syslog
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
from popray.importers.logs.formats.format_strings import FormatString
from popray.io.input_errors import warn
from popray.io.tables.headers import normalise_header
from popray.io.text.encodings import line_blocks

_GIVEN = Vendor("log in the given format", columns={"host": "host"})
_TWO_NUMBERS = r'" 200 (?P<first>\d+) (?P<second>\d+)(?: |$)'
_REQUEST_BYTES = (20, 4096)  # the usual range of a GET's own length


@dataclass(frozen=True)
class _LineParser:
    layout: LogLayout
    pattern: str
    groups: dict[str, list[str]]  # field -> its groups; several are joined by spaces
    has_prefix: bool
    optional: list[str]  # patterns for one more field each
    has_fastly_site: bool

    def parse(self, block: bytes) -> LogBlock:
        lines = split_lines(block)
        bodies = syslog.without(syslog.PREFIX, lines) if self.has_prefix else lines
        found = extract(bodies, self.pattern)
        is_read = next(iter(found.values())).is_valid()
        fields = {field: _joined([found[group] for group in groups]) for field, groups in self.groups.items()}
        for pattern in self.optional:
            fields |= extract(bodies, pattern)
        if self.has_fastly_site:
            fields |= extract(lines, syslog.FASTLY_SITE)
        if is_read.false_count:
            fields = {name: cells.filter(is_read) for name, cells in fields.items()}
        return self.layout.block(fields, len(lines))


def recognise(sample: pa.Array) -> tuple[Vendor | None, int]:
    """The vendor whose form fits most lines, and the number of those."""
    bodies = syslog.without(syslog.PREFIX, sample)
    matches = [
        max(count_matches(lines, v.line) for lines in (sample, bodies)) if v.line else 0 for v in VENDORS
    ]
    return VENDORS[matches.index(max(matches))] if max(matches) else None, max(matches)


def read_vendor(source: LogSource, sample: pa.Array, vendor: Vendor) -> Iterator[ParseTask]:
    has_prefix, bodies = _bodies(sample, vendor.line)
    wanted = [
        field
        for field in extract(sample, vendor.line)
        if source.overrides.get(field) != "" or field in ("time", "request", "content")
    ]
    optional = [
        pattern
        for pattern in vendor.optional
        if count_matches(bodies, pattern) and source.overrides.get("host") != ""
    ]
    if vendor is COMBINED:
        _check_second_number(source, bodies)
    layout = LogLayout(vendor, {}, {} if "site" in wanted else _site_of_partition(source))
    groups = {field: [field] for field in wanted}
    return _tasks(source, sample, _LineParser(layout, vendor.line, groups, has_prefix, optional[:1], False))


def fits(sample: pa.Array, format: FormatString) -> bool:
    return bool(count_matches(_bodies(sample, format.pattern())[1], format.pattern()))


def read_given(source: LogSource, sample: pa.Array, format: FormatString) -> Iterator[ParseTask]:
    has_prefix, bodies = _bodies(sample, format.pattern())
    found = extract(bodies, format.pattern(format.names))
    values = {
        name: sample_of(_joined([found[group] for group in format.groups(name)])) for name in format.names
    }
    layout = source.layout(values, _GIVEN)
    layout = replace(
        layout,
        vendor=replace(layout.vendor, name=_GIVEN.name),
        date_format=format.date_format(layout.headers),
    )
    format.require_apart(layout.columns.values())
    groups = {field: format.groups(name) for field, name in layout.columns.items()}
    pattern = format.pattern(layout.columns.values(), whole=False)
    return _tasks(source, sample, _LineParser(layout, pattern, groups, has_prefix, [], False))


def mismatch_error(source: LogSource, sample: pa.Array, format: FormatString) -> InputError:
    """Says how far the format fits. It quotes no line, since that would name a client."""
    lines = pa.concat_arrays([sample[:20], syslog.without(syslog.PREFIX, sample[:20])])
    fitting = (
        format.text_of(count)
        for count in range(len(format.pieces), 0, -1)
        if count_matches(lines, format.start(count))
    )
    how_far = (
        f"They fit only as far as `{start}`" if (start := next(fitting, "")) else "Not even their start fits"
    )
    return InputError(
        f"{source.path}: --log-format fits none of its first lines. {how_far}. Copy the format from the "
        "configuration of the server that wrote the file, in single quotes so that the shell leaves it alone."
    )


def _check_second_number(source: LogSource, sample: pa.Array) -> None:
    first, second = (to_numbers(cells.drop_null()) for cells in extract(sample, _TWO_NUMBERS).values())
    if 2 * len(first) <= count_matches(sample, '" 200 '):
        return
    doubt = f"{source.path}: two numbers follow the status, and the first"
    remedy = "Give the server's own format with --log-format."
    if _REQUEST_BYTES[0] <= first.min() <= first.max() <= _REQUEST_BYTES[1] and (second > first).mean() > 0.5:
        raise AmbiguousLogError(f"{doubt} looks like the request's length, not the bytes sent. {remedy}")
    warn(f"{doubt} is read as the bytes sent. {remedy}")


def _bodies(sample: pa.Array, pattern: str) -> tuple[bool, pa.Array]:
    """Whether the lines have a syslog prefix, and the lines without it."""
    bodies = syslog.without(syslog.PREFIX, sample)
    has_prefix = not bodies.equals(sample) and count_matches(bodies, pattern) >= count_matches(
        sample, pattern
    )
    return has_prefix, bodies if has_prefix else sample


def _site_of_partition(source: LogSource) -> dict[str, str | None]:
    named = source.overrides.get("site")
    spellings = ALIASES["site"] if named is None else [normalise_header(named)]
    values = {normalise_header(name): value for name, value in source.partition.items()}
    return next(({"site": values[name]} for name in spellings if name in values), {})


def _tasks(source: LogSource, sample: pa.Array, parser: _LineParser) -> Iterator[ParseTask]:
    has_site = "site" in {*parser.groups, *parser.layout.constants, *source.overrides}
    parser = replace(parser, has_fastly_site=not has_site and count_matches(sample, syslog.FASTLY_SITE) > 0)
    return (partial(parser.parse, block) for block in line_blocks(source.path))


def _joined(columns: list[pa.Array]) -> pa.Array:
    return columns[0] if len(columns) == 1 else pc.binary_join_element_wise(*columns, pa.scalar(b" "))
