"""Detecting a log's format from its first lines, and passing the file to that format's reader."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path

from popray.errors import InputError
from popray.importers.logs.fields.aliases import match_fields
from popray.importers.logs.formats import apache, json_lines, traces, w3c
from popray.importers.logs.formats.blocks import ParseTask, split_lines
from popray.io.text.encodings import line_blocks
from popray.io.text.streams import TruncatedFileError, is_parquet

_SAMPLE_BYTES, _SAMPLE_LINES = 1 << 17, 100


class UnknownFormatError(InputError):
    """A file is in no known format. This is an error only if the user named the file, not its folder."""


def parse_tasks(path: Path, overrides: Mapping[str, str]) -> Iterator[ParseTask]:
    """One task for each block of the file. `overrides` holds the user's `--column` flags."""
    try:
        return _detect_and_read(path, overrides)
    except TruncatedFileError:
        raise
    except InputError as error:
        raise UnknownFormatError(str(error)) from None


def _detect_and_read(path: Path, overrides: Mapping[str, str]) -> Iterator[ParseTask]:
    if not is_parquet(path):
        with closing(line_blocks(path, _SAMPLE_BYTES)) as blocks:
            sample = split_lines(next(blocks, b""))[:_SAMPLE_LINES]
        if not len(sample):
            return iter(())
        if w3c.recognises(sample):
            return w3c.read(path, overrides)
        if json_lines.recognises(sample):
            return json_lines.read(path, sample, overrides)
        if apache.recognises(sample):
            return apache.read(path, sample)
    header = traces.read_trace_header(path, overrides)
    try:
        return traces.read(path, header, match_fields(header, overrides, path))
    except InputError as error:
        raise InputError(
            f"{error} Besides tables, popray reads logs with a #Fields line, logs with a JSON object on "
            "each line, and the common and combined formats, but this file is none of those."
        ) from None
