"""x"""

from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path

from popray.errors import InputError
from popray.importers.logs.fields.aliases import match_fields
from popray.importers.logs.formats import apache, json_lines, traces, w3c
from popray.importers.logs.formats.blocks import Job, split_lines
from popray.io.text.encodings import line_blocks
from popray.io.text.streams import TruncatedFileError, is_parquet

_SAMPLE_BYTES, _SAMPLE_LINES = 1 << 17, 100


class NoLog(InputError):
    """A file is in none of the formats, which in a folder is no fault."""


def jobs_of(path: Path, chosen: Mapping[str, str]) -> Iterator[Job]:
    try:
        return _recognised(path, chosen)
    except TruncatedFileError:
        raise
    except InputError as error:
        raise NoLog(str(error)) from None


def _recognised(path: Path, chosen: Mapping[str, str]) -> Iterator[Job]:
    if not is_parquet(path):
        with closing(line_blocks(path, _SAMPLE_BYTES)) as blocks:
            sample = split_lines(next(blocks, b""))[:_SAMPLE_LINES]
        if not len(sample):
            return iter(())
        if w3c.recognises(sample):
            return w3c.read(path, chosen)
        if json_lines.recognises(sample):
            return json_lines.read(path, sample, chosen)
        if apache.recognises(sample):
            return apache.read(path, sample)
    header = traces.header_of(path, chosen)
    try:
        return traces.read(path, header, match_fields(header, chosen, path))
    except InputError as error:
        raise InputError(
            f"{error} Besides tables, popray reads logs with a #Fields line, logs with a JSON object on "
            "each line, and the common and combined formats, but this file is none of those."
        ) from None
