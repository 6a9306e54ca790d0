"""Reading a user's table that names contents, some of which the logs may lack."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from popray.common.arrays import Longs
from popray.forecasting.window import NamedContents
from popray.importers.logs.fields.urls import canonical_names
from popray.io.input_errors import collect_errors
from popray.io.tables.parsed_table import ParsedTable
from popray.io.tables.reader import TableLike, read_external_table, table_from_memory
from popray.io.tables.schema import Schema
from popray.io.text.name_lookup import find_names


def read_given_table(data: Path | TableLike, schema: Schema) -> ParsedTable:
    if isinstance(data, Path):
        return read_external_table(data, schema)
    with collect_errors() as errors:
        table = table_from_memory(data, schema, errors)
    return replace(table, source=replace(table.source, errors=None))


def number_contents(table: ParsedTable, catalogue: NamedContents) -> tuple[NamedContents, Longs]:
    """The catalogue with the table's other contents added, and each row's place in it.

    An added content has the largest `size_mb` of its rows, which is NaN if they give none.
    """
    names = canonical_names(table["content"])
    content = find_names(names, catalogue.names).astype(np.int64)
    is_new = content < 0
    new = names.filter(is_new).dictionary_encode()
    size_mb = np.full(len(new.dictionary), np.nan)
    np.fmax.at(size_mb, new.indices.to_numpy(), table["size_mb"][is_new])
    content[is_new] = len(catalogue.size_mb) + new.indices.to_numpy()
    extended = pa.concat_arrays([catalogue.names, new.dictionary.cast(pa.string())])
    return NamedContents(extended, np.append(catalogue.size_mb, size_mb)), content
