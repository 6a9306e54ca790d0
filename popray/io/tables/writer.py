"""Writing a table as CSV, Parquet or JSON."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from popray.common.arguments import require_choice
from popray.common.sql import select
from popray.io.tables.table_files import FORMATS
from popray.io.text.names import escape_formulas


def require_format(format: str) -> None:
    require_choice("format", format, FORMATS)


def write_table(table: pa.Table, folder: Path, name: str, format: str) -> None:
    """The write is not atomic, so `folder` should be a staging folder."""
    path = folder / f"{name}.{format}"
    if format == "parquet":
        pq.write_table(table, path, compression="zstd")
    else:
        (write_csv if format == "csv" else write_json)(table, path)


def write_json(table: pa.Table, path: Path) -> None:
    """An array, with one object on each line."""
    with path.open("w", encoding="utf-8") as file:
        file.write("[")
        for number, rows in enumerate(filter(len, table.to_batches(100_000))):
            objects = select("to_json(row)", row=rows.to_struct_array())[0].to_pylist()
            file.write("," * (number > 0) + "\n" + ",\n".join(objects))
        file.write("\n]\n")


def write_csv(table: pa.Table, path: Path) -> None:
    needs_quotes = False
    for index, field in enumerate(table.schema):
        kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
        if kind in (pa.string(), pa.large_string(), pa.string_view()):
            names = table.column(index)
            if pa.types.is_dictionary(field.type):  # escape each name once, not once for each row
                coded = names.combine_chunks()
                distinct = escape_formulas(coded.dictionary.cast(pa.string()))
                names = pa.DictionaryArray.from_arrays(coded.indices, distinct)
            else:
                names = distinct = escape_formulas(names.cast(pa.string()))
            needs_quotes |= bool(pc.any(pc.match_substring_regex(distinct, '[",\r\n]')).as_py())
            table = table.set_column(index, field.name, names)
    # pyarrow quotes all text or none, and prints the shortest digits that read back as the same float.
    options = pyarrow.csv.WriteOptions(
        include_header=False, quoting_style="needed" if needs_quotes else "none"
    )
    with path.open("wb") as file:
        file.write(",".join(table.column_names).encode() + b"\n")
        pyarrow.csv.write_csv(table, file, options)
