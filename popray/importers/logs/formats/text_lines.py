"""Logs whose lines have a fixed form: that of a vendor, or the one that `--log-format` gives."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.errors import InputError
from popray.importers.logs.errors import AmbiguousLogError
from popray.importers.logs.fields.aliases import ALIASES
from popray.importers.logs.fields.hints import are_ids
from popray.importers.logs.fields.vendors import VENDORS, Vendor
from popray.importers.logs.formats import syslog
from popray.importers.logs.formats.blocks import (
    LineParser,
    LogLayout,
    LogSource,
    ParseTask,
    count_matches,
    extract,
    sample_of,
)
from popray.importers.logs.formats.format_strings import FormatString
from popray.importers.logs.kernels import Template
from popray.io.tables.headers import normalise_header

_GIVEN = Vendor("log in the given format", columns="host=host", merges_slashes=True)
_TWO_NUMBERS = (
    r"GET[\s|](?P<url>[^\s|?]+)[^\"]*?\"?[\s|]200[\s|](?P<first>\d+)[\s|](?P<second>\d+)(?:[\s|]|$)"
)
_NEEDED = ("time", "request", "content")
_REQUEST_BYTES = (20, 4096)  # the usual range of a GET's own length


def _fields(
    pattern: str, groups: dict[str, list[str]], lines: pa.Array
) -> tuple[dict[str, pa.Array], pa.Array]:
    """`groups` has those of each field."""
    found = extract(lines, pattern)
    fields = {field: _joined([found[group] for group in listed]) for field, listed in groups.items()}
    return fields, next(iter(found.values())).is_valid()


def recognise(sample: pa.Array) -> tuple[Vendor | None, int]:
    """The vendor whose form fits most lines, and the number of those."""
    bodies = syslog.without(syslog.PREFIX, sample)
    matches = [max(count_matches(x, v.line) for x in (sample, bodies)) if v.line else 0 for v in VENDORS]
    return VENDORS[matches.index(max(matches))] if max(matches) else None, max(matches)


def read_vendor(source: LogSource, sample: pa.Array, vendor: Vendor) -> Iterator[ParseTask]:
    prefix, bodies = _bodies(sample, vendor.line)
    found = extract(bodies, vendor.line)
    unwanted = {field for field, name in source.overrides.items() if not name and field not in _NEEDED}
    optional = [
        pattern
        for pattern in vendor.optional
        if count_matches(bodies, pattern) and not unwanted & extract(bodies[:0], pattern).keys()
    ]
    if "id" in found and not are_ids(sample_of(found["id"])):
        unwanted.add("id")
    if vendor.is_free_form:
        _check_second_number(source, bodies)
    layout = LogLayout(vendor, {}, {} if "site" in found.keys() - unwanted else _site_of_partition(source))
    groups = {field: [field] for field in found.keys() - unwanted}
    template = None
    if vendor.usual:
        pieces = re.split(r"\$(\w+)", vendor.usual)
        places = {name: place for place, name in enumerate(pieces[1::2]) if name in groups}
        template = Template([text.encode() for text in pieces[::2]], places, b"\\", may_go_on=True)
    parser = LineParser(layout, partial(_fields, vendor.line, groups), prefix, template, optional)
    return parser.tasks(source, sample)


def read_given(source: LogSource, sample: pa.Array, format: FormatString) -> Iterator[ParseTask]:
    prefix, bodies = _bodies(sample, format.pattern())
    if not count_matches(bodies, format.pattern()):
        raise _mismatch_error(source, sample, format)
    found = extract(bodies, format.pattern(format.names))
    values = {name: sample_of(_joined([found[at] for at in format.groups(name)])) for name in format.names}
    layout = source.layout(values, _GIVEN)
    vendor = replace(layout.vendor, name=_GIVEN.name)
    layout = replace(layout, vendor=vendor, date_format=format.date_format(layout.headers))
    format.require_apart(layout.columns.values())
    groups = {field: format.groups(name) for field, name in layout.columns.items()}
    pattern = format.pattern(layout.columns.values(), whole=False)
    return LineParser(layout, partial(_fields, pattern, groups), prefix).tasks(source, sample)


def _mismatch_error(source: LogSource, sample: pa.Array, format: FormatString) -> InputError:
    """Says how far the format fits. It quotes no line, since that would name a client."""
    lines = pa.concat_arrays([sample[:20], syslog.without(syslog.PREFIX, sample[:20])])
    fitting = max(n for n in range(len(format.pieces) + 1) if count_matches(lines, format.start(n)))
    start = "".join(piece.text for piece in format.pieces[:fitting])
    how_far = f"They fit only as far as `{start}`" if fitting else "Not even their start fits"
    return InputError(
        f"{source.path}: --log-format fits none of its first lines. {how_far}. Copy the format from the "
        "configuration of the server that wrote the file, in single quotes so that the shell leaves it alone."
    )


def _check_second_number(source: LogSource, sample: pa.Array) -> None:
    """If two numbers follow the status, the bytes are the one that stays the same for a URL."""
    found = {name: cells.drop_null().to_pylist() for name, cells in extract(sample, _TWO_NUMBERS).items()}
    if 2 * len(found["url"]) <= count_matches(sample, r"[\s|]200[\s|]"):
        return
    first, second = (np.array(found[name], np.float64) for name in ("first", "second"))
    variety = [len(set(zip(found["url"], values, strict=True))) for values in (first, second)]
    is_request_length = _REQUEST_BYTES[0] <= first.min() <= first.max() <= _REQUEST_BYTES[1]
    if variety[0] > variety[1] or (is_request_length and (second > first).mean() > 0.5):
        raise AmbiguousLogError(
            f"{source.path}: two numbers follow the status, and the first looks like the request's length or "
            "time, not the bytes sent. Give the server's own format with --log-format."
        )


def _bodies(sample: pa.Array, pattern: str) -> tuple[str, pa.Array]:
    """The pattern of the lines' syslog prefix if they have one, and the lines without it."""
    bodies = syslog.without(syslog.PREFIX, sample)
    if bodies.equals(sample) or count_matches(bodies, pattern) < count_matches(sample, pattern):
        return "", sample
    return syslog.PREFIX, bodies


def _site_of_partition(source: LogSource) -> dict[str, str | None]:
    named = source.overrides.get("site")
    spellings = ALIASES["site"] if named is None else [normalise_header(named)]
    values = {normalise_header(name): value for name, value in source.partition.items()}
    return next(({"site": values[name]} for name in spellings if name in values), {})


def _joined(columns: list[pa.Array]) -> pa.Array:
    return columns[0] if len(columns) == 1 else pc.binary_join_element_wise(*columns, " ")
