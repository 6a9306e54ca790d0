"""`LogBlock`, which every format reader produces, and helpers for formats with one request on each line."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

SYSLOG = r"^(?:\d+ )?<\d+>"  # the start of the syslog prefix that Fastly can add to a line


@dataclass(frozen=True)
class LogBlock:
    """Consecutive lines of a log, as one unvalidated column for each field of `fields.aliases`."""

    format: str  # its name in the summary, such as "CloudFront log"
    headers: dict[str, str]  # field -> the file's column name; empty if the format has no names
    fields: dict[str, pa.Array]  # field -> column, with a row for each line that could be parsed
    lines: int  # including those that could not be parsed


# Parses one block. This is the slow part of reading, so it is deferred to a thread pool.
ParseTask = Callable[[], LogBlock]


def split_lines(block: bytes) -> pa.Array:
    """The non-blank lines, as binary because a log need not be valid UTF-8."""
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1
    offsets = np.concatenate([[0], ends, [len(block)]]).astype(np.int32)
    # Typed as text only so that `ascii_trim` accepts it; that function does not decode.
    untrimmed = pa.Array.from_buffers(
        pa.string(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(block)]
    )
    lines = pc.ascii_trim(untrimmed, " \t\r\n\0").view(pa.binary())
    non_blank = pc.binary_length(lines).to_numpy() > 0
    return lines[:-1] if non_blank[:-1].all() and not non_blank[-1] else lines.filter(non_blank)


def syslog_sites(lines: pa.Array) -> pa.Array:
    """The cache named in a Fastly prefix: `<134>2016-07-04T22:37:26Z cache-sjc3128 name[62959]: `."""
    return pc.struct_field(pc.extract_regex(lines, SYSLOG + r"(?:1 )?\S+ (?P<site>cache-\S+)"), "site")
