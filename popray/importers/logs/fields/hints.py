"""What messages say of a log's columns: which there are, and which unused ones may be wanted."""

import difflib
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from popray.importers.logs.fields.aliases import BYTES_PER_UNIT, OTHER_SUBJECTS, SIZE_FIELDS
from popray.io.input_errors import warn
from popray.io.tables.headers import header_words, normalise_header
from popray.io.tables.samples import Sample, are_numbers
from popray.io.text.names import quoted

_PLAIN_WORDS = re.compile(r"[^\W\d][\w ().-]{0,60}")
_HOST_NAME = re.compile(r".*\.(com|net|org|edu|gov|[a-z]{2})")
_MIN_SERIAL = 5
_WORDS = {
    "size_kb": {"kb", "kib", "kbytes", "kilobytes"},
    "size_mb": {"mb", "mib", "mbytes", "megabytes"},
    "size_gb": {"gb", "gib", "gbytes", "gigabytes"},
    "bytes": {"bytes", "byte", "octets", "size", "length", "len", "volume", "transferred"},
    "count": {"count", "hits", "views", "downloads", "plays", "requests", "visits", "weight", "frequency"},
}
_OF_THE_REQUEST = {"request", "req", "cs", "received", "recv", "read", "in", "upload", "uploaded", "rx"}
_OF_SOMETHING_ELSE = OTHER_SUBJECTS - {"file"} | {
    "retry",
    "retries",
    "connection",
    "queue",
    "overhead",
    "name",
}


def safe_to_show(header: Sequence[str]) -> list[str]:
    """The column names that are safe to show: in a file with no header, they are a client's request."""
    return [name for name in header if _PLAIN_WORDS.fullmatch(name) and not _HOST_NAME.fullmatch(name)]


def columns_hint(header: Sequence[str]) -> str:
    return f" Its columns include {', '.join(safe_to_show(header)[:40])}." if is_header(header) else ""


def is_header(cells: Sequence[str]) -> bool:
    return 2 * len(safe_to_show(cells)) > len(cells)


def warn_of_unused_columns(
    sample: Sample, found: Mapping[str, str], ignored: Sequence[str], path: Path
) -> None:
    """`ignored` has the fields that the log lacks for certain, or that the user has turned off."""
    absent = [field for field in ("site", "status", "method", "count") if field not in {*found, *ignored}]
    if not SIZE_FIELDS & {*found, *ignored}:
        absent += ["bytes", *BYTES_PER_UNIT]
    if len(counts := sample.get(found.get("count", ""), [])) > _MIN_SERIAL and _is_serial(counts):
        warn(
            f"{path}: the column {quoted(found['count'])} is read as each row's number of requests, but it "
            "only rises. If it numbers the rows, add --column count="
        )
    for name in safe_to_show(list(sample)):
        if name not in found.values() and (field := _likely_field(name, sample[name], absent)):
            warn(
                f"{path}: the column {quoted(name)} is ignored. If it gives the {field}, "
                f"add --column {quoted(f'{field}={name}')}."
            )


def _likely_field(name: str, cells: list[str], absent: list[str]) -> str | None:
    words, plain = header_words(name), normalise_header(name)
    if words & _OF_SOMETHING_ELSE or plain in ("country", "state", "city", "contentlength"):
        return None
    is_of_the_request = bool(words & _OF_THE_REQUEST) and not words & {"response", "resp", "sent"}
    for field, typical in _WORDS.items():
        if field in absent and words & typical and are_numbers(cells):
            return None if (_is_serial(cells) if field == "count" else is_of_the_request) else field
    spellings = {normalise_header(field): field for field in absent if normalise_header(field) != plain}
    close = difflib.get_close_matches(plain, spellings, n=1, cutoff=0.75)
    return spellings[close[0]] if close and not is_of_the_request else None


def _is_serial(cells: list[str]) -> bool:
    """Whether they number the requests, rather than count them."""
    numbers = [int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 20]
    return len(numbers) > 2 and all(earlier < later for earlier, later in pairwise(numbers))
