"""Selecting the log lines that are demand: those in which a client was sent all or part of a content."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Floats
from popray.errors import InputError
from popray.importers.logs.fields import aliases
from popray.importers.logs.fields.conversions import matches, on_distinct, to_numbers, to_text
from popray.importers.logs.fields.timestamps import ParsedTimes, join_date_and_time, read_times
from popray.importers.logs.fields.urls import method_and_target, names_and_queries
from popray.importers.logs.formats.blocks import LogBlock
from popray.importers.logs.kernels import first_bytes, hashes, mixed
from popray.importers.logs.options import LogOptions
from popray.importers.logs.sites import ORIGIN
from popray.io.tables.headers import normalise_header
from popray.io.text.names import TOTAL_LABEL
from popray.io.text.numbers import as_flags
from popray.io.text.units import conversion, unit_of

# Reasons for skipping a line. Each follows a count in the summary, as in "3 with no readable time".
UNREADABLE = "not in the form of the rest of their file"
BAD_TIME = "with no readable time"
BAD_NUMBER = "with a status, size or count that is no number"
NO_SITE = "with no site"
NO_BODY = "with no body"
OUTSIDE_WINDOW = "outside --start and --end"

_UNKNOWN = -1  # what Java servers write for a length that they do not know
_MAX_VALUE = 1e15  # bytes or requests on one line
_MAX_NAME_BYTES = 16_384
_RANGE = r"(?P<start>\d+)-(?P<end>\d*)(?:/(?P<total>\d+))?"
_ALL = rf"{TOTAL_LABEL}|^(?:\*|\(?all(?: \w+)?\)?|overall|global)$"


@dataclass
class FilteredBlock:
    """`rows` has one row for each line that is demand, or is None if there are none. Its columns are:

    time         Unix time
    label        the site, as the log spells it; dictionary-encoded
    name, query  the content's `host/path`, and the query string or null
    key          a hash of the name
    count        how many requests the line stands for
    sent         bytes for each request, or 0 if the line does not know
    size         of the whole content, or 0 if the line does not state it
    reach        the end of a range, or 0 if the line does not state it
    is_range     the client asked for a part
    may_be_sum   `sent` may be the sum over the line's requests
    identity     a hash that is the same for a line's copies; of its request's id if `has_id`
    """

    rows: pa.RecordBatch | None = None
    skipped: Counter[str] = field(default_factory=Counter)
    topics: set[str] = field(default_factory=set)  # for `summary.assumptions` and `scan_checks`
    relative_times: set[float] = field(default_factory=set)  # the least and the greatest, if there are any
    answered: Counter[tuple[str, str]] = field(default_factory=Counter)  # bytes by (label, answering server)
    may_have_peers: bool = False  # no field would tell another site's fetch from a client's request


def filter_lines(block: LogBlock, default_site: str | None, options: LogOptions) -> FilteredBlock:
    """`default_site` is for the lines that name none."""
    fields, layout, filtered = block.fields, block.layout, FilteredBlock()
    rows = max(map(len, fields.values()), default=0)
    filtered.skipped[UNREADABLE] = block.lines - rows
    if rows == 0:
        return filtered
    times, has_time_unit = _times(block, options)
    method, target = method_and_target(fields)
    target = layout.vendor.rewritten("target", target)
    name, query = names_and_queries(
        target, fields.get("host"), fields.get("query"), options.ignore_host, layout.vendor.merges_slashes
    )
    sites = pa.repeat(pa.scalar(default_site, pa.string()), rows)
    if "site" in fields:
        own = on_distinct(fields["site"], lambda labels: to_text(pc.utf8_trim_whitespace(labels)))
        sites = pc.coalesce(own, sites)
    if "puller" in fields and not options.site:
        sites = pc.if_else(fields["puller"].is_valid(), ORIGIN, sites)
    status = to_numbers(fields["status"]) if "status" in fields else np.full(rows, 200.0)
    figures, is_range = _figures(block, rows, status == 206), status == 206
    is_unknown = (figures["sent"] == _UNKNOWN) & ~is_range
    figures["sent"] = np.where(is_unknown, figures["size"], figures["sent"])
    length = pc.binary_length(name).fill_null(0).to_numpy()

    keep, (start, end) = np.ones(rows, np.bool_), options.window
    for reason, bad in {
        "with totals or averages": _are_totals(block, name),
        BAD_TIME: np.isnan(times.seconds),
        OUTSIDE_WINDOW: (times.seconds < start) | (times.seconds >= end),
        BAD_NUMBER: ~np.logical_and.reduce([_in_range(values) for values in (status, *figures.values())]),
        **_non_demand_reasons(method, status, query, fields),
        NO_BODY: ((figures["sent"] < 1e-3) & ~is_unknown) | (figures["count"] < 1e-9),
        "with no usable name of a content": (length == 0) | (length > _MAX_NAME_BYTES),
        NO_SITE: as_flags(sites.is_null()),
    }.items():
        filtered.skipped[reason] = int(np.count_nonzero(keep & bad))
        keep &= ~bad
    if not keep.any():
        return filtered

    has_id, key = np.zeros(rows, np.bool_), hashes(name)
    line = fields["line"].to_numpy() if "line" in fields else key
    identity = mixed(line, key, times.seconds, figures["sent"], figures["count"])
    if "id" in fields:
        has_id, part = as_flags((ids := to_text(fields["id"])).is_valid()), figures["sent"] + figures["reach"]
        identity = np.where(has_id, mixed(hashes(ids), key, part * is_range), identity)
    figures |= {"time": times.seconds, "is_range": is_range, "has_id": has_id, "identity": identity}
    may_be_sum = "count" in fields and not {"bytes", *aliases.SIZE_COLUMNS} & options.columns.keys()
    figures["may_be_sum"] = np.full(rows, may_be_sum and "total_bytes" not in fields)
    labels = {"label": sites.dictionary_encode(), "name": name, "query": query, "key": key}
    filtered.rows = pa.record_batch(labels | figures)
    filtered.rows = filtered.rows if keep.all() else filtered.rows.filter(keep)
    filtered.may_have_peers = not fields.keys() & aliases.NOT_FROM_CLIENTS
    if "answered_by" in fields:
        sent = pa.table({"site": sites, "by": to_text(fields["answered_by"]), "sent": figures["sent"]})
        sums = sent.filter(keep).drop_null().group_by(["site", "by"]).aggregate([("sent", "sum")])
        filtered.answered.update({(row["site"], row["by"]): row["sent_sum"] for row in sums.to_pylist()})
    relative = times.seconds[keep & times.is_relative & (not has_time_unit)]
    topics = {
        "zone": times.any_without_zone and not layout.vendor.is_utc,
        "epoch": len(relative) > 0,
        "numbered dates": len(relative) > 0 and "time" not in fields,
        "unsorted offsets": 5 * np.count_nonzero(np.diff(relative) < 0) >= len(relative) > 0,
        "date format": times.any_formatted and not layout.date_format,
        "unknown size": is_unknown[keep].any() and fields.keys() & aliases.SIZE_FIELDS,
        "query": query.null_count < rows,
        "size": not fields.keys() & aliases.SIZE_FIELDS,
        "status": "status" not in fields,
        "counts": may_be_sum,
        "sampled": fields.keys() & aliases.SAMPLING_FIELDS,
    }
    filtered.topics = {topic for topic, applies in topics.items() if applies}
    filtered.relative_times = {float(relative.min()), float(relative.max())} if len(relative) else set()
    return filtered


def _figures(block: LogBlock, rows: int, is_range: Flags) -> dict[str, np.ndarray]:
    """The columns `count`, `sent`, `size` and `reach`. Bytes that are not known are −1."""
    fields, headers = block.fields, block.layout.headers

    def number(name: str, default: float) -> Floats:
        return to_numbers(fields[name], default) if name in fields else np.full(rows, float(default))

    def in_bytes(name: str, default: float) -> Floats:
        values, factor = number(name, default), conversion(headers.get(name, ""), "bytes")
        factor = conversion(name, "bytes") if factor == 1 else factor  # as --column size_mb=NAME says
        return values if factor == 1 else np.where(values > 0, values.clip(max=1e30) * factor, values)

    size_column = next((name for name in aliases.SIZE_COLUMNS if name in fields), None)
    count, size, length = number("count", 1), in_bytes(size_column or "size", 0), in_bytes("length", _UNKNOWN)
    with np.errstate(divide="ignore", invalid="ignore"):
        if "bytes" in fields:
            sent = in_bytes("bytes", 0)
        elif "total_bytes" in fields:
            sent = np.where(count > 0, in_bytes("total_bytes", 0) / count, 0)
        else:
            sent = size if size_column else length
        if (rate := number("sample_rate", 1)).max() > 1:
            named = headers["sample_rate"]
            raise InputError(
                f"{named} is above 1. Add --column sample_interval={named} if a line "
                f"stands for so many requests, or else --column sample_percent={named}."
            )
        count = count * number("sample_interval", 1) / rate * (100 / number("sample_percent", 100))
    size = np.maximum(np.where(size == _UNKNOWN, 0, size), np.where(is_range, 0, _or_zero(length)))
    reach = _or_zero(number("range_end", -1) + 1)
    for name in fields.keys() & {"range", "content_range"} if is_range.any() else ():
        parts = pc.extract_regex(to_text(fields[name]), _RANGE)
        start, end, total = (to_numbers(pc.struct_field(parts, part)) for part in ("start", "end", "total"))
        end = np.where(np.isnan(end), start + np.fmax(length, sent), end + 1)  # as in bytes=1000-
        size, reach = np.maximum(size, _or_zero(total)), np.maximum(reach, _or_zero(end))
    return {"count": count, "sent": sent, "size": size, "reach": reach * is_range}


def _times(block: LogBlock, options: LogOptions) -> tuple[ParsedTimes, bool]:
    """The times, and whether their column's header states a unit."""
    fields, layout = block.fields, block.layout
    zone = UTC if layout.vendor.is_utc else options.zone
    date_format = layout.date_format or options.date_format
    if "time_ms" in fields:
        return read_times(fields["time_ms"], zone, unit=1e-3), True
    if "time" not in fields:
        times = read_times(fields["date"], zone, date_format)
        if "hour" in fields:
            has_no_clock = read_times(fields["date"], UTC, date_format).seconds % 86_400 == 0
            times = times._replace(seconds=times.seconds + 3600 * has_no_clock * to_numbers(fields["hour"]))
        return times, False
    header = layout.headers.get("time", "")
    is_split = "date" in fields and normalise_header(header) in aliases.CLOCK_NAMES
    stamps = join_date_and_time(fields["date"], fields["time"], date_format) if is_split else fields["time"]
    found = unit_of(header)
    unit = found.factor / 1e3 if found and found.quantity == "time" and found.stem else None
    return read_times(stamps, zone, date_format, unit), unit is not None


def _are_totals(block: LogBlock, name: pa.Array) -> Flags:
    """A report sums up its rows in further rows. In a log of single requests, `all` could be a name."""
    pattern = _ALL if "count" in block.fields else TOTAL_LABEL
    if "trace" not in block.layout.vendor.name and "count" not in block.fields:
        return np.zeros(len(name), np.bool_)
    labels = [block.fields[each] for each in ("site", "time", "date") if each in block.fields]
    is_total = as_flags(pc.invert(pc.starts_with(name, "/")))
    is_total[is_total] = matches(name.filter(is_total), pattern)
    return np.logical_or.reduce([is_total, *(matches(cells, pattern) for cells in labels[:1])])


def _non_demand_reasons(
    method: pa.Array | None, status: Floats, query: pa.Array, fields: Mapping[str, pa.Array]
) -> dict[str, Flags]:
    is_internal, is_call = np.zeros((2, len(status)), np.bool_)
    for name in aliases.NOT_FROM_CLIENTS.keys() & fields.keys():
        pattern, is_a_clients = aliases.NOT_FROM_CLIENTS[name]
        is_given = as_flags(to_text(fields[name]).is_valid())
        is_internal |= is_given & (matches(fields[name], pattern) != is_a_clients)
    if query.null_count < len(query):
        is_call |= np.isin(first_bytes(query), list(aliases.STORE_QUERY_STARTS))
        is_call[is_call] = as_flags(pc.match_substring_regex(query.filter(is_call), aliases.STORE_QUERIES))
    if "operation" in fields:
        is_call |= matches(fields["operation"], aliases.STORE_OPERATIONS)
    reasons = {"from the CDN itself, such as to a shield": is_internal}
    if method is not None:
        verbs = on_distinct(method, lambda each: pc.ascii_upper(pc.utf8_trim_whitespace(each)))
        reasons["with the method HEAD"] = as_flags(pc.equal(verbs, "HEAD"))
        reasons["with a method other than GET or HEAD"] = as_flags(pc.not_equal(verbs, "GET"))
    return reasons | {
        "with status 304 (not modified)": status == 304,
        "with a redirect (3xx)": (status >= 300) & (status < 400),
        "with an error (4xx, 5xx)": (status >= 400) & (status < 600),
        "with another status that delivers nothing": (status != 200) & (status != 203) & (status != 206),
        "that list a bucket or ask about an object": is_call,
    }


def _in_range(values: Floats) -> Flags:
    return (values >= 0) & (values <= _MAX_VALUE)


def _or_zero(values: Floats) -> Floats:
    return np.where(_in_range(values), values, 0)
