"""The fields that the importer reads, and the column names that logs and traces use for each."""

import difflib
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from popray.errors import InputError, PoprayWarning
from popray.io.tables.headers import normalise_header
from popray.io.text.names import quoted, suggestion

# For each field, its column names in order of preference. Case and punctuation are ignored.
_SPELLINGS = {
    "time": """timestamp EdgeStartTimestamp EdgeEndTimestamp time_iso8601 time_local datetime time_start
        start_time event_time time timestamp_utc time_utc ts unix_time epoch msec time_s seconds when""",
    "time_ms": "timestamp_ms time_ms ts_ms",
    "date": "date day",
    "content": """content url ClientRequestURI ClientRequestPath cs-uri-stem request_uri request_url
        request_path req_url uri path content_id content_name object object_id obj_id object_name asset
        asset_id video video_id resource file file_name item item_id key title""",
    "request": "request request_line",  # "GET /a HTTP/1.1", or only its method
    "query": "cs-uri-query request_query query_string query args",
    "host": "cs(Host) ClientRequestHost request_host http_host x-host-header vhost server_name domain",
    "site": """site x-edge-location EdgeColoCode server_datacenter fastly_pop pop datacenter colo
        edge_location fastly_server site_id site_code pop_code edge dc server node location region city""",
    "method": "method cs-method ClientRequestMethod request_method http_method req_method verb",
    "status": """sc-status EdgeResponseStatus response_status status_code http_status resp_status
        response_code status""",
    "bytes": """bytes sc-bytes EdgeResponseBytes EdgeResponseBodyBytes response_bytes response_body_size
        bytes_sent body_bytes_sent sent_bytes bytes_out resp_bytes resp_body_size response_size body_size
        body_bytes content_length""",
    "size": "size size_bytes object_size obj_size content_size file_size",
    "size_kb": "size_kb",
    "size_mb": "size_mb",
    "size_gb": "size_gb",
    "length": "sc-content-len",
    "range_end": "sc-range-end",
    "count": "count requests hits views",
    "viewer": "fastly_is_edge ClientRequestSource",  # whether a client asked, rather than the CDN itself
}
ALIASES = {field: [normalise_header(name) for name in names.split()] for field, names in _SPELLINGS.items()}
BYTES_PER_UNIT = {"size": 1, "size_kb": 1e3, "size_mb": 1e6, "size_gb": 1e9}
NUMERIC_FIELDS = ("status", "bytes", "length", "range_end", "count", *BYTES_PER_UNIT)

_CLIENT_COLUMNS = {"clientip", "remoteaddr", "remoteip", "cip"}
_PLAIN_WORDS = re.compile(r"[^\W\d][\w ()-]{0,40}")


def match_fields(header: Sequence[str], overrides: Mapping[str, str], path: Path) -> dict[str, str]:
    """Map each field that is present to its column name in `header`.

    `overrides` holds the user's `--column FIELD=NAME` flags, in which an empty name ignores the field.
    """
    known = {normalise_header(name): name for name in reversed(header)}
    found = {}
    for field, name in overrides.items():
        if name and name not in header and normalise_header(name) not in known:
            raise InputError(
                f"{path} has no column {quoted(name)}{suggestion(name, _safe_to_show(header))}, "
                f"which --column names for {field}.{_columns_hint(header)}"
            )
        if name:
            found[field] = name if name in header else known[normalise_header(name)]
    for field, aliases in ALIASES.items():
        # In many traces `host` is the client. Read it as the host name only if another column is the client.
        spellings = [*aliases, "host"] if field == "host" and _CLIENT_COLUMNS & known.keys() else aliases
        names = [known[alias] for alias in spellings if alias in known and known[alias] not in found.values()]
        if names and field not in overrides:
            found[field] = names[0]
    _drop_redundant(found, overrides)
    for field, alternatives in (("time", {"time", "time_ms", "date"}), ("content", {"content", "request"})):
        if not alternatives & found.keys():
            raise InputError(
                f"{path} has no column that gives a request's {field}.{_columns_hint(header)} "
                f"Name the right one with --column {field}=NAME."
            )
    return found


def warn_of_misspellings(header: Sequence[str], found: Mapping[str, str], path: Path) -> None:
    absent = {field: field for field in ("site", "status", "method", "count") if field not in found}
    if not found.keys() & {"bytes", *BYTES_PER_UNIT}:
        absent |= {normalise_header(field): field for field in ("bytes", *BYTES_PER_UNIT)}
    for name in _safe_to_show(header):
        close = difflib.get_close_matches(normalise_header(name), absent, n=1, cutoff=0.75)
        if (
            close
            and name not in found.values()
            and normalise_header(name) not in ("country", "state", close[0])
        ):
            field = absent[close[0]]
            warnings.warn(
                f"{path}: the column {quoted(name)} is ignored. If it gives the {field}, "
                f"add --column {quoted(f'{field}={name}')}.",
                PoprayWarning,
                stacklevel=2,
            )


def _drop_redundant(found: dict[str, str], overrides: Mapping[str, str]) -> None:
    """Of fields with the same meaning, keep the one that the user named, or else the first."""
    for equivalent in (("time", "time_ms"), tuple(BYTES_PER_UNIT)):
        present = sorted(
            (field for field in equivalent if field in found), key=lambda field: field not in overrides
        )
        for field in present[1:]:
            del found[field]
    if "content" in found and "method" in found:
        found.pop("request", None)


def _safe_to_show(header: Sequence[str]) -> list[str]:
    """The column names that are safe to show: in a file with no header, they are a client's request."""
    return [name for name in header if _PLAIN_WORDS.fullmatch(name)]


def _columns_hint(header: Sequence[str]) -> str:
    shown = _safe_to_show(header)
    return f" Its columns include {', '.join(shown[:40])}." if 2 * len(shown) > len(header) else ""
