"""Selecting the log lines that are demand: those in which a client was sent all or part of a content."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC
from hashlib import blake2b

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Floats
from popray.importers.logs.fields.aliases import BYTES_PER_UNIT, CLOCK_NAMES, SIZE_FIELDS
from popray.importers.logs.fields.conversions import to_numbers, to_text
from popray.importers.logs.fields.timestamps import ParsedTimes, join_date_and_time, read_times
from popray.importers.logs.fields.urls import content_names, method_and_target
from popray.importers.logs.formats.blocks import LogBlock
from popray.importers.logs.options import LogOptions
from popray.io.tables.headers import normalise_header
from popray.io.text.numbers import as_flags

# Reasons for skipping a line. Each follows a count in the summary, as in "3 with no readable time".
UNREADABLE = "not in the form of the rest of their file"
BAD_TIME = "with no readable time"
BAD_NUMBER = "with a status, size or count that is no number"
NO_SITE = "with no site"
NO_BODY = "with no body"
OUTSIDE_WINDOW = "outside --start and --end"

ASSUMED_BYTES = 1e6  # for each request, if a log has neither bytes nor sizes
_UNKNOWN = -1  # what Java servers write for a length that they do not know
_MAX_VALUE = 1e15  # bytes or requests on one line
_MAX_NAME_BYTES = 16_384
_CLIENT_VIEWER_VALUES = pa.array(["true", "1", "eyeball"])


@dataclass
class FilteredBlock:
    """`rows` has one row for each line that is demand, or is None if there are none. Its columns are:

    time         Unix time, in whole seconds
    fraction     of a second, beyond that
    site, name   dictionary-encoded; `name` is the content's
    key          a hash of the name, so that contents can be counted without keeping every name in memory
    count        how many requests the line represents
    bytes        bytes sent for each request, or 0 if the line does not know
    min_size     a lower bound on the content's size
    complete     nothing on the line indicates a partial response
    """

    rows: pa.RecordBatch | None = None
    skipped: Counter[str] = field(default_factory=Counter)
    defaulted: set[str] = field(default_factory=set)  # topics for `summary.assumptions` and `scan_warnings`
    relative_times: set[float] = field(default_factory=set)  # the least and the greatest, if there are any


def filter_lines(block: LogBlock, default_site: str, options: LogOptions) -> FilteredBlock:
    """`default_site` is used if the log has no site field."""
    fields, filtered = block.fields, FilteredBlock()
    rows = max(map(len, fields.values()), default=0)
    filtered.skipped[UNREADABLE] = block.lines - rows
    if rows == 0:
        return filtered

    def number(name: str, default: float) -> Floats:
        return to_numbers(fields[name], default) if name in fields else np.full(rows, default, np.float64)

    times = _times(block, options)
    method, target = method_and_target(fields)
    name, had_query = content_names(
        target, fields.get("host"), fields.get("query"), options.keep_query, options.ignore_host
    )
    sites = (
        to_text(pc.utf8_trim_whitespace(to_text(fields["site"])))
        if "site" in fields
        else pa.repeat(default_site, rows)
    )
    status = to_numbers(fields["status"]) if "status" in fields else np.full(rows, 200.0)
    count, has_size = number("count", 1), bool(fields.keys() & SIZE_FIELDS)
    size = np.zeros(rows)
    for unit in fields.keys() & BYTES_PER_UNIT:  # at most one
        stated = number(unit, 0)
        with np.errstate(over="ignore"):
            size = np.where(stated == _UNKNOWN, _UNKNOWN, stated * BYTES_PER_UNIT[unit])
    if "bytes" in fields or fields.keys() & BYTES_PER_UNIT:
        sent = number("bytes", 0) if "bytes" in fields else size
    else:
        sent = number("length", _UNKNOWN) if has_size else np.full(rows, ASSUMED_BYTES)
    size = np.where(size == _UNKNOWN, 0, size)
    is_unknown = (sent == _UNKNOWN) & (status != 206)
    sent = np.where(is_unknown, size, sent)
    length = pc.binary_length(name).fill_null(0).to_numpy()

    keep = np.ones(rows, np.bool_)
    for reason, bad in {
        BAD_TIME: np.isnan(times.seconds),
        OUTSIDE_WINDOW: (times.seconds < options.window[0]) | (times.seconds >= options.window[1]),
        BAD_NUMBER: ~(_in_range(status) & _in_range(count) & _in_range(sent) & _in_range(size)),
        **_non_demand_reasons(method, status, fields),
        NO_BODY: ((sent < 1e-3) & ~is_unknown) | (count < 1e-9),
        "with no usable name of a content": (length == 0) | (length > _MAX_NAME_BYTES),
        NO_SITE: as_flags(sites.is_null()),
    }.items():
        filtered.skipped[reason] = int(np.count_nonzero(keep & bad))
        keep &= ~bad
    if not keep.any():
        return filtered

    stated_size = np.maximum(size, np.where(status == 206, 0, _or_zero(number("length", 0))))
    names = name.filter(keep).dictionary_encode()
    filtered.rows = pa.RecordBatch.from_pydict(
        {
            "time": times.seconds[keep].astype(np.int64),
            "fraction": times.fraction[keep].astype(np.float32),
            "site": sites.filter(keep).dictionary_encode(),
            "name": names,
            "key": _hashes(names.dictionary)[names.indices.to_numpy()],
            "count": count[keep],
            "bytes": sent[keep],
            "min_size": np.maximum.reduce([sent, stated_size, _or_zero(number("range_end", -1) + 1)])[keep],
            "complete": ((status != 206) & (sent >= stated_size))[keep],
        }
    )
    is_relative = keep & times.is_relative & ("time_ms" not in fields)
    relative = times.seconds[is_relative] + times.fraction[is_relative]
    defaulted = {
        "zone": times.any_without_zone and not block.layout.vendor.is_utc,
        "epoch": len(relative) > 0,
        "numbered dates": len(relative) > 0 and "time" not in fields,
        "date format": times.any_formatted and not block.layout.date_format,
        "unknown size": (sent[keep] == 0).any(),
        "query": had_query,
        "site": "site" not in fields,
        "size": not has_size,
        "status": "status" not in fields,
    }
    filtered.defaulted = {what for what, applies in defaulted.items() if applies}
    if len(relative):
        filtered.relative_times = {float(relative.min()), float(relative.max())}
    return filtered


def _times(block: LogBlock, options: LogOptions) -> ParsedTimes:
    fields, layout = block.fields, block.layout
    zone, date_format = (
        UTC if layout.vendor.is_utc else options.zone,
        layout.date_format or options.date_format,
    )
    if "time_ms" in fields:
        return read_times(pa.array(to_numbers(fields["time_ms"]) / 1e3), zone)
    if "time" not in fields:
        times = read_times(fields["date"], zone, date_format)
        if "hour" not in fields:
            return times
        has_no_clock = read_times(fields["date"], UTC, date_format).seconds % 86_400 == 0
        return times._replace(seconds=times.seconds + 3600 * has_no_clock * to_numbers(fields["hour"]))
    is_split = "date" in fields and normalise_header(layout.headers["time"]) in CLOCK_NAMES
    stamps = join_date_and_time(fields["date"], fields["time"], date_format) if is_split else fields["time"]
    return read_times(stamps, zone, date_format)


def _non_demand_reasons(
    method: pa.Array | None, status: Floats, fields: Mapping[str, pa.Array]
) -> dict[str, Flags]:
    reasons = {}
    if "viewer" in fields:
        viewer = pc.ascii_lower(to_text(fields["viewer"])).fill_null("true")
        reasons["from the CDN itself, such as to a shield"] = ~as_flags(
            pc.is_in(viewer, _CLIENT_VIEWER_VALUES)
        )
    if method is not None:
        reasons["with the method HEAD"] = as_flags(pc.equal(method, "HEAD"))
        reasons["with a method other than GET or HEAD"] = as_flags(pc.not_equal(method, "GET"))
    return reasons | {
        "with status 304 (not modified)": status == 304,
        "with a redirect (3xx)": (status >= 300) & (status < 400),
        "with an error (4xx, 5xx)": (status >= 400) & (status < 600),
        "with another status that delivers nothing": ~np.isin(status, (200, 203, 206)),
    }


def _in_range(values: Floats) -> Flags:
    return (values >= 0) & (values <= _MAX_VALUE)


def _or_zero(values: Floats) -> Floats:
    return np.where(_in_range(values), values, 0)


def _hashes(names: pa.Array) -> np.ndarray:
    digests = [blake2b(name, digest_size=8).digest() for name in names.view(pa.binary()).to_pylist()]
    return np.frombuffer(b"".join(digests), "<i8")
