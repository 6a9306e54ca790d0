"""x"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

SYSLOG = r"^(?:\d+ )?<\d+>"  # how the prefixes begin that Fastly can put before a line


@dataclass(frozen=True)
class Cells:
    format: str
    headers: dict[str, str]  # the file's own name for each field; empty where the format has no names
    fields: dict[str, pa.Array]  # of one length, with a row for each line that could be taken apart
    lines: int  # with those that could not


Job = Callable[[], Cells]


def split_lines(block: bytes) -> pa.Array:
    """The lines that are not blank, as bytes, since a log may hold anything."""
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1
    offsets = np.concatenate([[0], ends, [len(block)]]).astype(np.int32)
    # Called text only for the trimming, which looks at single bytes.
    whole = pa.Array.from_buffers(
        pa.string(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(block)]
    )
    lines = pc.ascii_trim(whole, " \t\r\n\0").view(pa.binary())
    filled = pc.binary_length(lines).to_numpy() > 0
    return lines[:-1] if filled[:-1].all() and not filled[-1] else lines.filter(filled)


def syslog_sites(lines: pa.Array) -> pa.Array:
    """The cache that a Fastly prefix names: `<134>2016-07-04T22:37:26Z cache-sjc3128 name[62959]: `."""
    return pc.struct_field(pc.extract_regex(lines, SYSLOG + r"(?:1 )?\S+ (?P<site>cache-\S+)"), "site")
