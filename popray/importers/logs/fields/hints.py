"""Doubts about a log's columns, and what messages may say of them."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from popray.importers.logs.errors import AmbiguousLogError
from popray.importers.logs.fields.aliases import OTHER_SUBJECTS, SAMPLING_FIELDS, SIZE_COLUMNS, SIZE_FIELDS
from popray.io.tables.batches import Sample, are_numbers
from popray.io.tables.headers import header_words, normalise_header
from popray.io.text.names import closest, quoted
from popray.io.text.units import unit_of

_PLAIN_WORDS = re.compile(r"[^\W\d][\w ().-]{0,60}")
_HOST_NAME = re.compile(r".*\.(com|net|org|edu|gov|[a-z]{2})")
_MIN_SERIAL, _LEAST_ID_LENGTH = 5, 7
_WORDS = {
    "size_kb": {"kb", "kib", "kbytes", "kilobytes"},
    "size_mb": {"mb", "mib", "mbytes", "megabytes"},
    "size_gb": {"gb", "gib", "gbytes", "gigabytes"},
    "bytes": {"bytes", "byte", "octets", "size", "length", "len", "volume", "transferred"},
    "count": {"count", "hits", "views", "downloads", "plays", "requests", "visits", "weight", "frequency"},
    "sample_interval": {"sample", "sampled", "sampling"},
}
_OF_THE_REQUEST = {"request", "req", "cs", "received", "recv", "read", "in", "upload", "uploaded", "rx"}
_OF_SOMETHING_ELSE = OTHER_SUBJECTS - {"file"} | {"retry", "retries", "connection", "queue", "overhead"}
_OF_SOMETHING_ELSE |= {"name", "trace", "b3"}  # tracing has a sampling of its own
_NO_TYPOS = ("country", "county", "account", "state", "city", "contentlength")


def safe_to_show(header: Sequence[str]) -> list[str]:
    """The column names that are safe to show: in a file with no header, they are a client's request."""
    return [name for name in header if _PLAIN_WORDS.fullmatch(name) and not _HOST_NAME.fullmatch(name)]


def columns_hint(header: Sequence[str]) -> str:
    return f" Its columns include {', '.join(safe_to_show(header)[:40])}." if is_header(header) else ""


def is_header(cells: Sequence[str]) -> bool:
    return 2 * len(safe_to_show(cells)) > len(cells)


def are_ids(cells: Sequence[str]) -> bool:
    """Whether they identify requests. A short one may be a server's counter, and a constant a stand-in."""
    return 5 * len({cell for cell in cells if len(cell) >= _LEAST_ID_LENGTH}) > len(cells)


def check_columns(
    sample: Sample, found: Mapping[str, str], ignored: Sequence[str], named: Collection[str], path: Path
) -> None:
    """`ignored` has the fields that are certainly absent or turned off, and `named` the user's."""
    absent = [field for field in ("site", "status", "method", "count") if field not in {*found, *ignored}]
    if not SIZE_FIELDS & {*found, *ignored}:
        absent += ["bytes", *SIZE_COLUMNS]
    if {*found, *ignored}.isdisjoint(SAMPLING_FIELDS):
        absent.append("sample_interval")
    counts = sample.get(found.get("count", ""), []) if "count" not in named else []
    if (
        len(counts) > _MIN_SERIAL
        and _is_serial(counts)
        and float(counts[-1]) - float(counts[0]) < 2 * len(counts)
    ):
        raise AmbiguousLogError(
            f"{path}: the column {quoted(found['count'])} only rises. Add --column count= if it numbers the "
            f"rows, or --column {quoted('count=' + found['count'])} if it is each row's number of requests."
        )
    for field in {"size", "bytes"} & found.keys() - {*named}:
        cells, name = sample[found[field]], found[field]
        fractions = [cell for cell in cells if re.fullmatch(r"\d{1,3}[.,](\d\d?|\d{4,})", cell.rstrip("0"))]
        if 2 * len(fractions) > len(cells) and not unit_of(name):
            raise AmbiguousLogError(
                f"{path}: {quoted(name)} has values such as {fractions[0]}, which cannot be bytes. "
                f"Name its unit, as in --column {quoted(f'size_mb={name}')}."
            )
    for name in safe_to_show(list(sample)):
        if name not in found.values() and (likely := _likely_field(name, sample[name], absent)):
            raise AmbiguousLogError(
                f"{path}: the column {quoted(name)} may give the {likely}. Add --column "
                f"{quoted(f'{likely}={name}')} if it does, and otherwise --column {likely}="
            )


def _likely_field(name: str, cells: list[str], absent: list[str]) -> str | None:
    words, plain = header_words(name), normalise_header(name)
    if words & _OF_SOMETHING_ELSE or plain in _NO_TYPOS:
        return None
    is_of_the_request = bool(words & _OF_THE_REQUEST) and not words & {"response", "resp", "sent", "sampled"}
    for field, typical in _WORDS.items():
        if field in absent and words & typical and are_numbers(cells):
            return None if (_is_serial(cells) if field == "count" else is_of_the_request) else field
    spellings = {normalise_header(field): field for field in absent if normalise_header(field) != plain}
    return None if is_of_the_request else spellings.get(closest(plain, spellings, 0.8) or "")


def _is_serial(cells: list[str]) -> bool:
    """Whether they number the requests, rather than count them."""
    numbers = [int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 20]
    return len(numbers) > 2 and all(earlier < later for earlier, later in pairwise(numbers))
