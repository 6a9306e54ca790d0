"""Traces: tables with one row for each request, or for each group of identical requests."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa

from popray.importers.logs.fields.aliases import ALIASES, NUMERIC_FIELDS
from popray.importers.logs.fields.conversions import to_text
from popray.importers.logs.fields.hints import is_header
from popray.importers.logs.fields.vendors import Vendor
from popray.importers.logs.formats.blocks import LogBlock, LogLayout, LogSource, ParseTask
from popray.io.tables.batches import Batch, read_batches
from popray.io.tables.headers import match_columns
from popray.io.tables.reader import read_header
from popray.io.tables.samples import sample_table
from popray.io.tables.schema import Column, Schema
from popray.io.text.numbers import as_flags
from popray.io.text.streams import is_parquet
from popray.io.text.workbooks import is_workbook


def has_header(source: LogSource) -> bool:
    header = read_header(source.path, _known_columns(source))
    return (
        is_header([name for name in header if name]) or len(match_columns(header, _known_columns(source))) > 1
    )


def read(source: LogSource) -> Iterator[ParseTask]:
    path = source.path
    name = f"{'Parquet' if is_parquet(path) else 'Excel' if is_workbook(path) else 'CSV'} trace"
    layout = source.layout(sample_table(path, _known_columns(source)), Vendor(name))
    return _tasks(source, replace(layout, vendor=replace(layout.vendor, name=name)))


def _known_columns(source: LogSource) -> Schema:
    named = source.overrides
    aliases = {field: (*filter(None, [named.get(field)]), *names) for field, names in ALIASES.items()}
    return Schema(
        "trace",
        tuple(Column(field, "text", required=False, aliases=names) for field, names in aliases.items()),
    )


def _tasks(source: LogSource, layout: LogLayout) -> Iterator[ParseTask]:
    schema = Schema("trace", tuple(Column(name, "text") for name in dict.fromkeys(layout.columns.values())))
    ragged_rows = 0

    def count_ragged(_: str) -> None:
        nonlocal ragged_rows
        ragged_rows += 1

    for batch in read_batches(source.path, schema, on_bad_row=count_ragged):
        yield partial(_parse_block, layout, batch)
    yield partial(LogBlock, layout, {}, ragged_rows)


def _parse_block(layout: LogLayout, batch: Batch) -> LogBlock:
    fields = {field: batch.cells[name] for field, name in layout.columns.items()}
    for field in fields.keys() & NUMERIC_FIELDS:
        if pa.types.is_string(fields[field].type):  # may use a decimal comma
            fields[field] = pa.array(
                batch.numbers(layout.headers[field]), mask=as_flags(to_text(fields[field]).is_null())
            )
    return layout.block(fields, len(batch))
