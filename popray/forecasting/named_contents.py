"""Reading a user's table that names contents, some of which the logs may lack."""

import numpy as np
import pyarrow as pa

from popray.common.arrays import Longs
from popray.forecasting.window import NamedContents
from popray.importers.logs.fields.urls import canonical_names
from popray.io.tables.parsed_table import ParsedTable
from popray.io.text.name_lookup import find_names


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
