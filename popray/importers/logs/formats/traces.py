"""Traces: tables with one row for each request, or for each group of identical requests."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa

from popray.importers.logs.fields.aliases import ALIASES, NUMERIC_FIELDS
from popray.importers.logs.fields.conversions import to_text
from popray.importers.logs.fields.hints import is_header
from popray.importers.logs.fields.vendors import Vendor
from popray.importers.logs.formats.blocks import LogBlock, LogLayout, LogSource, ParseTask
from popray.io.limits import MAX_STREAM_BYTES
from popray.io.tables.batches import Batch, read_batches, sample_table
from popray.io.tables.columns import require_known_letters
from popray.io.tables.headers import match_columns
from popray.io.tables.schema import Column, Schema
from popray.io.tables.source import Source
from popray.io.text.numbers import as_flags
from popray.io.text.streams import is_parquet
from popray.io.text.workbooks import is_workbook


def has_header(source: LogSource) -> bool:
    header = list(filter(None, sample_table(source.path, _known_columns(source))))
    return is_header(header) or len(match_columns(header, _known_columns(source))) > 1


def read(source: LogSource) -> Iterator[ParseTask]:
    path = source.path
    name = f"{'Parquet' if is_parquet(path) else 'Excel' if is_workbook(path) else 'CSV'} trace"
    layout = source.layout(sample_table(path, _known_columns(source)), Vendor(name))
    return _tasks(source, replace(layout, vendor=replace(layout.vendor, name=name)))


def _known_columns(source: LogSource) -> Schema:
    named = source.overrides
    aliases = {field: (*filter(None, [named.get(field)]), *names) for field, names in ALIASES.items()}
    return Schema("trace", tuple(Column(key, "text", False, aliases=names) for key, names in aliases.items()))


def _tasks(source: LogSource, layout: LogLayout) -> Iterator[ParseTask]:
    columns = tuple(Column(name, "text") for name in dict.fromkeys(layout.columns.values()))
    ragged: Counter[str] = Counter()
    schema, file = Schema("trace", columns, MAX_STREAM_BYTES), Source(source.path.name, source.path)
    for batch in read_batches(file, schema, lambda *_: ragged.update(["rows"])):
        yield partial(_parse_block, layout, batch)
    yield partial(LogBlock, layout, {}, ragged.total(), ragged.total())


def _parse_block(layout: LogLayout, batch: Batch) -> LogBlock:
    fields = {field: batch.cells[name] for field, name in layout.columns.items()}
    texts = [field for field, cells in fields.items() if pa.types.is_string(cells.type)]
    for field in {"content", "site"} & {*texts}:
        require_known_letters(fields[field], batch.source)
    numeric = [field for field in texts if field in NUMERIC_FIELDS]  # which may use a decimal comma
    for field, values in zip(numeric, batch.numbers(*map(layout.headers.__getitem__, numeric)), strict=True):
        fields[field] = pa.array(values, mask=as_flags(to_text(fields[field]).is_null()))
    return layout.block(fields, len(batch), 0)
