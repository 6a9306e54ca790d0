"""Traces: CSV or Parquet tables with one row for each request, or for each group of identical requests."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import pyarrow as pa

from popray.importers.logs.fields.aliases import ALIASES, NUMERIC_FIELDS, warn_of_misspellings
from popray.importers.logs.fields.conversions import to_mask, to_text
from popray.importers.logs.formats.blocks import LogBlock, ParseTask
from popray.io.tables.batches import Batch, read_batches
from popray.io.tables.reader import read_header
from popray.io.tables.schema import Column, Schema
from popray.io.text.streams import is_parquet


def read_trace_header(path: Path, overrides: Mapping[str, str]) -> list[str]:
    aliases = {field: (*filter(None, [overrides.get(field)]), *names) for field, names in ALIASES.items()}
    columns = (Column(field, "text", required=False, aliases=names) for field, names in aliases.items())
    return read_header(path, Schema("trace", tuple(columns)))


def read(path: Path, header: list[str], headers: dict[str, str]) -> Iterator[ParseTask]:
    warn_of_misspellings(header, headers, path)
    format = "Parquet trace" if is_parquet(path) else "CSV trace"
    schema = Schema("trace", tuple(Column(name, "text") for name in dict.fromkeys(headers.values())))
    ragged_rows = 0

    def count_ragged(_: str) -> None:
        nonlocal ragged_rows
        ragged_rows += 1

    for batch in read_batches(path, schema, on_bad_row=count_ragged):
        yield partial(_parse_block, format, headers, batch)
    yield partial(LogBlock, format, {}, {}, ragged_rows)


def _parse_block(format: str, headers: dict[str, str], batch: Batch) -> LogBlock:
    fields = {field: batch.cells[name] for field, name in headers.items()}
    for field in fields.keys() & NUMERIC_FIELDS:
        if pa.types.is_string(fields[field].type):  # may use a decimal comma
            fields[field] = pa.array(
                batch.numbers(headers[field]), mask=to_mask(to_text(fields[field]).is_null())
            )
    return LogBlock(format, headers, fields, len(batch))
