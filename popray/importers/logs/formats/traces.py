"""Any CSV or Parquet table with a row for each request, or for several alike."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import pyarrow as pa

from popray.importers.logs.fields.aliases import ALIASES, NUMERIC, warn_of_misspellings
from popray.importers.logs.fields.conversions import flags, text
from popray.importers.logs.formats.blocks import Cells, Job
from popray.io.tables.batches import Batch, read_batches
from popray.io.tables.reader import read_header
from popray.io.tables.schema import Column, Schema
from popray.io.text.streams import is_parquet


def header_of(path: Path, chosen: Mapping[str, str]) -> list[str]:
    aliases = {field: (*filter(None, [chosen.get(field)]), *names) for field, names in ALIASES.items()}
    columns = (Column(field, "text", required=False, aliases=names) for field, names in aliases.items())
    return read_header(path, Schema("trace", tuple(columns)))


def read(path: Path, header: list[str], headers: dict[str, str]) -> Iterator[Job]:
    warn_of_misspellings(header, headers, path)
    format = "Parquet trace" if is_parquet(path) else "CSV trace"
    schema = Schema("trace", tuple(Column(name, "text") for name in dict.fromkeys(headers.values())))
    misshapen = 0

    def count(_: str) -> None:
        nonlocal misshapen
        misshapen += 1

    for batch in read_batches(path, schema, on_bad_row=count):
        yield partial(_cells, format, headers, batch)
    yield partial(Cells, format, {}, {}, misshapen)


def _cells(format: str, headers: dict[str, str], batch: Batch) -> Cells:
    fields = {field: batch.cells[name] for field, name in headers.items()}
    for field in fields.keys() & NUMERIC:
        if pa.types.is_string(fields[field].type):  # its decimal mark is the file's own
            fields[field] = pa.array(batch.numbers(headers[field]), mask=flags(text(fields[field]).is_null()))
    return Cells(format, headers, fields, len(batch))
