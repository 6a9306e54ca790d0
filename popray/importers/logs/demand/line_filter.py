"""Which lines of a log are demand: those where a client was sent a content, or part of one."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC
from hashlib import blake2b

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags, Floats
from popray.importers.logs.fields.aliases import BYTES_IN
from popray.importers.logs.fields.conversions import flags, numbers, text
from popray.importers.logs.fields.timestamps import Times, dated, read_times
from popray.importers.logs.fields.urls import content_names, method_and_target
from popray.importers.logs.formats.blocks import Cells
from popray.importers.logs.options import Options
from popray.io.tables.headers import normalise_header

UNREADABLE = "not in the form of the rest of their file"
NO_TIME = "with no readable time"
NO_NUMBER = "with a status, size or count that is no number"
OUTSIDE = "outside --start and --end"
ASSUMED_BYTES = 1e6
_MOST = 1e15  # bytes or requests on one line
_LONGEST_NAME = 16_384
_VIEWERS = pa.array(["true", "1", "eyeball"])


@dataclass
class Sifted:
    """`rows` has, for each line that is demand:

    time, site, name   the last two as dictionaries
    key                a hash of the name, by which contents are counted without holding all their names
    count              how many requests the line stands for
    bytes              sent for each
    extent             the least that the content's size can be
    complete           nothing on the line says that only a part was sent
    """

    rows: pa.RecordBatch | None = None
    skipped: Counter[str] = field(default_factory=Counter)
    lacked: set[str] = field(default_factory=set)  # what had to be assumed


def sift(cells: Cells, site: str, options: Options) -> Sifted:
    """`site` is for a log that names none."""
    fields, sifted = cells.fields, Sifted()
    rows = max(map(len, fields.values()), default=0)
    sifted.skipped[UNREADABLE] = cells.lines - rows
    if rows == 0:
        return sifted

    def number(name: str, default: float) -> Floats:
        return numbers(fields[name], default) if name in fields else np.full(rows, default, np.float64)

    times = _times(cells, options)
    method, target = method_and_target(fields)
    name, had_query = content_names(
        target, fields.get("host"), fields.get("query"), options.keep_query, options.ignore_host
    )
    sites = text(pc.utf8_trim_whitespace(text(fields["site"]))) if "site" in fields else pa.repeat(site, rows)
    status = numbers(fields["status"]) if "status" in fields else np.full(rows, 200.0)
    count, is_sized = number("count", 1), bool(fields.keys() & {"bytes", *BYTES_IN})
    with np.errstate(over="ignore"):
        size = sum((number(unit, 0) * BYTES_IN[unit] for unit in fields.keys() & BYTES_IN), np.zeros(rows))
    sent = number("bytes", 0) if "bytes" in fields else size if is_sized else np.full(rows, ASSUMED_BYTES)
    length = pc.binary_length(name).fill_null(0).to_numpy()

    keep = np.ones(rows, np.bool_)
    for reason, bad in {
        NO_TIME: np.isnan(times.seconds),
        OUTSIDE: (times.seconds < options.window[0]) | (times.seconds >= options.window[1]),
        NO_NUMBER: ~(_sane(status) & _sane(count) & _sane(sent) & _sane(size)),
        **_by_kind(method, status, fields),
        "with no body": (sent < 1e-3) | (count < 1e-9),
        "with no usable name of a content": (length == 0) | (length > _LONGEST_NAME),
        "with no site": flags(sites.is_null()),
    }.items():
        sifted.skipped[reason] = int(np.count_nonzero(keep & bad))
        keep &= ~bad
    if not keep.any():
        return sifted

    stated = np.maximum(size, np.where(status == 206, 0, _or_zero(number("length", 0))))
    names = name.filter(keep).dictionary_encode()
    sifted.rows = pa.RecordBatch.from_pydict(
        {
            "time": times.seconds[keep].astype(np.int64),
            "site": sites.filter(keep).dictionary_encode(),
            "name": names,
            "key": _hashes(names.dictionary)[names.indices.to_numpy()],
            "count": count[keep],
            "bytes": sent[keep],
            "extent": np.maximum.reduce([sent, stated, _or_zero(number("range_end", -1) + 1)])[keep],
            "complete": ((status != 206) & (sent >= stated))[keep],
        }
    )
    lacked = {
        "zone": times.zoneless and not _is_in_utc(cells),
        "epoch": times.counted and "time_ms" not in fields,
        "query": had_query,
        "site": "site" not in fields,
        "size": not is_sized,
        "status": "status" not in fields,
    }
    sifted.lacked = {what for what, is_lacking in lacked.items() if is_lacking}
    return sifted


def _times(cells: Cells, options: Options) -> Times:
    fields, zone = cells.fields, UTC if _is_in_utc(cells) else options.zone
    if "time_ms" in fields:
        stamps = pa.array(numbers(fields["time_ms"]) / 1e3)
    elif (
        "time" in fields
        and "date" in fields
        and normalise_header(cells.headers["time"]) in ("time", "timeutc")
    ):
        stamps = dated(fields["date"], fields["time"])
    else:
        stamps = fields["time" if "time" in fields else "date"]
    return read_times(stamps, zone, options.date_format)


def _is_in_utc(cells: Cells) -> bool:
    """The W3C format says so, and CloudFront keeps to it in its other formats too."""
    return cells.format == "W3C log" or normalise_header(cells.headers.get("site", "")) == "xedgelocation"


def _by_kind(method: pa.Array | None, status: Floats, fields: Mapping[str, pa.Array]) -> dict[str, Flags]:
    reasons = {}
    if "viewer" in fields:
        viewer = pc.ascii_lower(text(fields["viewer"])).fill_null("true")
        reasons["from the CDN itself, such as to a shield"] = ~flags(pc.is_in(viewer, _VIEWERS))
    if method is not None:
        reasons["with the method HEAD"] = flags(pc.equal(method, "HEAD"))
        reasons["with a method other than GET or HEAD"] = flags(pc.not_equal(method, "GET"))
    return reasons | {
        "with status 304 (not modified)": status == 304,
        "with a redirect (3xx)": (status >= 300) & (status < 400),
        "with an error (4xx, 5xx)": (status >= 400) & (status < 600),
        "with another status that delivers nothing": ~np.isin(status, (200, 203, 206)),
    }


def _sane(values: Floats) -> Flags:
    return (values >= 0) & (values <= _MOST)


def _or_zero(values: Floats) -> Floats:
    return np.where(_sane(values), values, 0)


def _hashes(names: pa.Array) -> np.ndarray:
    digests = [blake2b(name, digest_size=8).digest() for name in names.view(pa.binary()).to_pylist()]
    return np.frombuffer(b"".join(digests), "<i8")
