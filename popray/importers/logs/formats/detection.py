"""Detecting a log's format from its first lines, and passing the file to that format's reader."""

from collections.abc import Iterator
from contextlib import closing

import pyarrow as pa

from popray.errors import InputError
from popray.importers.logs.formats import json_lines, text_lines, traces, w3c
from popray.importers.logs.formats.blocks import LogSource, ParseTask, count_matches, split_lines
from popray.importers.logs.formats.format_strings import FormatString
from popray.io.limits import LimitExceeded
from popray.io.text.encodings import line_blocks
from popray.io.text.streams import TruncatedFileError
from popray.io.text.table_text import is_text_file

_SAMPLE_BYTES, _SAMPLE_LINES = 1 << 19, 500
_JSON_DOCUMENT = r'^(\[\s*(\{|$)|\{\s*$|\{\s*"records"\s*:\s*\[)'


class UnknownFormatError(InputError):
    """A file is in no known format. This is an error only if the user named the file, not its folder."""


def parse_tasks(source: LogSource, format: FormatString | None) -> Iterator[ParseTask]:
    """One task for each block of the file. With a `format`, that is the format of every text file."""
    try:
        return _detect_and_read(source, format)
    except (TruncatedFileError, LimitExceeded):
        raise
    except InputError as error:
        raise UnknownFormatError(str(error)) from None


def _detect_and_read(source: LogSource, format: FormatString | None) -> Iterator[ParseTask]:
    if not is_text_file(source.path):
        return traces.read(source)
    with closing(line_blocks(source.path, _SAMPLE_BYTES)) as blocks:
        sample = split_lines(next(blocks, b""))[:_SAMPLE_LINES]
    if not len(sample):
        return iter(())
    if format is not None:
        if not text_lines.fits(sample, format):
            raise text_lines.mismatch_error(source, sample, format)
        return text_lines.read_given(source, sample, format)
    _refuse_json_document(source, sample)
    if w3c.recognises(sample):
        return w3c.read(source)
    if json_lines.recognises(sample):
        return json_lines.read(source, sample)
    if vendor := text_lines.recognise(sample):
        return text_lines.read_vendor(source, sample, vendor)
    if traces.has_header(source):
        return traces.read(source)
    raise InputError(
        f"{source.path} is in no format that popray recognises, and has no header. Give its format with "
        "--log-format: the server's nginx log_format or Apache LogFormat, or the like of "
        "'$time_iso8601 $other $request_uri $status $bytes_sent'."
    )


def _refuse_json_document(source: LogSource, sample: pa.Array) -> None:
    if count_matches(sample[:1], _JSON_DOCUMENT):
        raise InputError(
            f"{source.path} has its JSON objects in an array, or spread over lines. Put one on each line, as "
            "`jq -c '.[]'` does for an array, `jq -c '.records[]'` for Azure's records, and `jq -c .` "
            "otherwise."
        )
