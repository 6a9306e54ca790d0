"""Detecting a log's format from its first lines, and passing the file to that format's reader."""

from collections.abc import Iterator
from contextlib import suppress

import pyarrow as pa

from popray.errors import InputError
from popray.importers.logs.errors import AmbiguousLogError, UnknownFormatError
from popray.importers.logs.formats import json_lines, text_lines, traces, w3c
from popray.importers.logs.formats.blocks import LogSource, ParseTask, count_matches, split_lines
from popray.importers.logs.formats.format_strings import FormatString
from popray.io.limits import LimitExceeded
from popray.io.text.dialects import is_text_file
from popray.io.text.streams import TruncatedFileError, first_lines

_SAMPLE_BYTES, _SAMPLE_LINES = 1 << 21, 500
_JSON_DOCUMENT = r'^(\[\s*(\{|$)|\{\s*$|\{\s*"records"\s*:\s*\[)'


def parse_tasks(source: LogSource, format: FormatString | None) -> Iterator[ParseTask]:
    """One task for each block of the file. With a `format`, that is the format of every text file."""
    try:
        return _detect_and_read(source, format)
    except (TruncatedFileError, LimitExceeded, AmbiguousLogError):
        raise
    except InputError as error:
        raise UnknownFormatError(str(error)) from None


def _detect_and_read(source: LogSource, format: FormatString | None) -> Iterator[ParseTask]:
    if not is_text_file(source.path):
        return traces.read(source)
    lines = split_lines(first_lines(source.path, _SAMPLE_BYTES))
    # Later lines too, since a key such as a range's is only on some.
    step = 1 + len(lines) // _SAMPLE_LINES
    sample = pa.concat_arrays([lines[:_SAMPLE_LINES], lines[_SAMPLE_LINES::step]])
    if not len(sample):
        return iter(())
    if format is not None:
        return text_lines.read_given(source, sample, format)
    if count_matches(sample[:1], _JSON_DOCUMENT):
        raise InputError(
            f"{source.path} has its JSON objects in an array, or spread over lines. Put one on each line, as "
            "`jq -c '.[]'` does for an array, `jq -c '.records[]'` for Azure's, and `jq -c .` otherwise."
        )
    if w3c.recognises(sample):
        return w3c.read(source)
    # A server may write its own messages among the requests, so the format with more lines wins.
    is_json = json_lines.are_objects(sample)
    vendor, vendor_lines = text_lines.recognise(sample.filter(~is_json))
    if is_json.sum() >= max(1, vendor_lines):
        return _read_json(source, sample, is_minority=2 * is_json.sum() < len(sample))
    if vendor and vendor.is_free_form and not vendor.usual and vendor_lines < len(sample):
        vendor = None if traces.has_header(source) else vendor  # a table's rows may look like such lines
    if vendor:
        return text_lines.read_vendor(source, sample, vendor)
    if traces.has_header(source):
        return traces.read(source)
    raise InputError(
        f"{source.path} is in no format that popray recognises, and has no header. Give its format with "
        "--log-format: the server's nginx log_format or Apache LogFormat, or the like of "
        "'$time_iso8601 $other $request_uri $status $bytes_sent'."
    )


def _read_json(source: LogSource, sample: pa.Array, is_minority: bool) -> Iterator[ParseTask]:
    """A few JSON lines that are not requests may be the metadata above a table."""
    try:
        return json_lines.read(source, sample)
    except InputError:
        if is_minority:
            with suppress(InputError):
                return traces.read(source)
        raise
