"""Tables that are saved as a folder of parts, as Spark, DuckDB, Dask and pyarrow write them."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from popray.errors import InputError
from popray.io.tables.headers import match_columns
from popray.io.tables.schema import Schema
from popray.io.text.streams import is_parquet

_NULL_PARTITIONS = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")
_EXPORT = "whose files may hold deleted rows. Export its current rows as Parquet"
_REFUSED_FOLDERS = {
    "_temporary": "still being written, or its job failed. Wait for the job, or run it again",
    "_delta_log": f"a Delta table, {_EXPORT}",
    ".hoodie": f"a Hudi table, {_EXPORT}",
    "metadata": f"an Iceberg table, {_EXPORT}",
}
_BOOKKEEPING = ("_SUCCESS", "_metadata", "_common_metadata", "_started_", "_committed_")


class Part(NamedTuple):
    path: Path
    partition: dict[str, str | None]  # columns that only the folders' names give, as in period=3/

    def schema_of_file(self, schema: Schema) -> Schema:
        """The file itself need not have the partition's columns."""
        given = self.constants(schema)
        columns = (replace(c, required=False) if c.name in given else c for c in schema.columns)
        return replace(schema, columns=tuple(columns))

    def constants(self, schema: Schema) -> dict[str, str | None]:
        values = list(self.partition.values())
        return {name: values[at] for name, at in match_columns(list(self.partition), schema).items()}


def parts_of(path: Path) -> list[Part]:
    """A file is its own only part."""
    if not path.is_dir():
        return [Part(path, {})]
    files = [file for file in data_files(path) if file.stat().st_size]
    if not files:
        raise InputError(f"{path} is a folder with no table in it. Add the table's parts, or remove it.")
    are_parquet = is_parquet(files[0])
    if other := next((file for file in files if is_parquet(file) != are_parquet), None):
        raise InputError(
            f"{path} holds both Parquet and other files, such as {files[0].name} and {other.name}. "
            "Keep only the table's parts in it."
        )
    return [Part(file, partition_of(file.relative_to(path))) for file in files]


def partition_of(file: Path) -> dict[str, str | None]:
    """The columns that Hive's folder names give."""
    pairs = (folder.split("=", 1) for folder in file.parent.parts if "=" in folder)
    return {unquote(key): None if value in _NULL_PARTITIONS else unquote(value) for key, value in pairs}


def data_files(folder: Path) -> Iterator[Path]:
    """The files at any depth, in order, without hidden ones and those that a writer keeps for itself."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}. Check its permissions.")

    for root, folders, names in os.walk(folder, onerror=refuse):
        for name in _REFUSED_FOLDERS.keys() & set(folders):
            if name != "metadata" or any(Path(root, name).glob("*.metadata.json")):
                raise InputError(f"{root} is {_REFUSED_FOLDERS[name]}.")
        folders[:] = sorted(name for name in folders if not name.startswith((".", "_spark_metadata")))
        files = (Path(root, name) for name in sorted(names) if not name.startswith((".", *_BOOKKEEPING)))
        yield from filter(os.path.isfile, files)
