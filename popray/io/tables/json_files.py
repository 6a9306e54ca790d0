"""Writing a table as a JSON array with one object on each line."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

_BATCH_ROWS = 20_000


def write_json(table: pa.Table, path: Path) -> None:
    """Columns must hold finite numbers or dictionary-encoded names. Each name is escaped only once."""
    escaped = pa.table([_escaped(column.combine_chunks()) for column in table.columns], table.column_names)
    keys = [
        ("," if index else "\n{") + json.dumps(name) + ":" for index, name in enumerate(table.column_names)
    ]
    with path.open("wb") as file:
        file.write(b"[")
        for start in range(0, len(table), _BATCH_ROWS):
            cells = [
                column.cast(pa.string()).fill_null("null") for column in escaped.slice(start, _BATCH_ROWS)
            ]
            parts = [part for pair in zip(keys, cells, strict=True) for part in pair]
            rows = pc.binary_join_element_wise(*parts, "}", "").to_pylist()
            file.write(("," * (start > 0) + ",".join(rows)).encode())
        file.write(b"\n]\n")


def _escaped(column: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(column.type):
        return column
    names = [json.dumps(name, ensure_ascii=False) for name in column.dictionary.to_pylist()]
    return pa.DictionaryArray.from_arrays(column.indices, pa.array(names, pa.string()))
