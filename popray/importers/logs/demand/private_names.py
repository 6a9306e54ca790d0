"""Finding the names that hold a client's address. Such a name can be neither written nor changed."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.common.arrays import Flags
from popray.importers.logs.fields.ip_addresses import MAY_HOLD_ADDRESS, addresses_in, look_like_version
from popray.importers.logs.formats.blocks import BLOCK_BYTES, split_lines
from popray.io.limits import MAX_STREAM_BYTES
from popray.io.tables import parquet_files
from popray.io.text.dialects import table_blocks
from popray.io.text.numbers import as_flags
from popray.io.text.streams import TruncatedFileError, is_parquet

_BORDER = r"[\s\"'|,;:\[\]]"  # of a field, unlike the / and - around a version


def private_names(names: pa.Array, files: list[Path]) -> Flags:
    """What looks like a version is an address only if the logs also have it as a field by itself."""
    is_private = np.zeros(len(names), np.bool_)
    rows = np.flatnonzero(as_flags(pc.match_substring_regex(names, MAY_HOLD_ADDRESS)))
    found = dict(zip(rows.tolist(), map(addresses_in, names.take(rows).to_pylist()), strict=True))
    versions = {each for listed in found.values() if look_like_version(listed) for each in listed}
    clients = {field for path in files for field in _as_fields(versions, path)} if versions else set()
    for row, listed in found.items():
        is_private[row] = bool(listed) and not (look_like_version(listed) and clients.isdisjoint(listed))
    return is_private


def _as_fields(addresses: set[str], path: Path) -> Iterator[str]:
    wanted = pa.array(sorted(addresses))
    for texts in _texts(path):
        for start in range(0, len(wanted), 2000):  # RE2 limits a pattern's size
            some = "|".join(wanted[start : start + 2000].to_pylist()).replace(".", r"\.")
            hits = texts.filter(pc.match_substring_regex(texts, rf"(^|{_BORDER})({some})({_BORDER}|$)"))
            fields = pc.split_pattern_regex(hits, _BORDER).flatten().cast(pa.string())
            yield from wanted.filter(pc.is_in(wanted, fields)).to_pylist()


def _texts(path: Path) -> Iterator[pa.Array]:
    if not is_parquet(path):
        with suppress(TruncatedFileError):
            yield from map(split_lines, table_blocks(path, BLOCK_BYTES))
        return
    first = parquet_files.read_first_rows(path, 100)
    names = [field.name for field in first.schema if "string" in str(field.type)]
    for table in parquet_files.read_in_batches(path, names, MAX_STREAM_BYTES):
        yield from (table[name].cast(pa.string()).combine_chunks() for name in names)
