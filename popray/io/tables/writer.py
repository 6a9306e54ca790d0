"""Writing a table as CSV, Parquet or JSON."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from popray.errors import InputError
from popray.io.folders.atomic import write_atomically
from popray.io.folders.remote import staged_folder
from popray.io.folders.uris import PathLike, parse_location
from popray.io.tables.json_files import write_json
from popray.io.tables.table_files import FORMATS
from popray.io.text.names import escape_formulas, quoted


def require_format(format: str) -> None:
    if format not in FORMATS:
        raise InputError(f'The format is {quoted(format)}. Use "csv" or "parquet".')


@contextmanager
def prepared_folder(
    path: PathLike, format: str, names: Collection[str], last: str | None = None
) -> Iterator[Path]:
    """Yield a local folder to write in. `names` and `last` matter for a URI, as in `staged_folder`."""
    require_format(format)
    with staged_folder(parse_location(path), names, last) as folder:
        folder.mkdir(parents=True, exist_ok=True)
        yield folder


def write_table(table: pa.Table | None, folder: Path, name: str, format: str) -> None:
    """Write `table` and delete any copy in another format. If `table` is None, delete every copy."""
    if table is not None:
        with write_atomically(folder / f"{name}.{format}") as temporary:
            if format == "csv":
                write_csv(table, temporary)
            elif format == "json":
                write_json(table, temporary)
            else:
                pq.write_table(table, temporary, compression="zstd")
    for other in FORMATS:
        if table is None or other != format:
            (folder / f"{name}.{other}").unlink(missing_ok=True)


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
