"""Reading, building and writing instances."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import MS_PER_KM, Costs, Instance
from popray.io.folders.atomic import write_atomically
from popray.io.folders.remote import local_copy
from popray.io.folders.uris import PathLike, parse_location
from popray.io.input_errors import ErrorCollector
from popray.io.instance.assembly import InstanceTables, assemble, require_within_limits
from popray.io.instance.settings_file import SETTINGS_FILE, read_settings, settings_from_memory, settings_text
from popray.io.schemas import CONTENTS, LATENCY, REPLICAS, REQUESTS, SERVERS
from popray.io.tables.columns import default_column
from popray.io.tables.reader import (
    TableLike,
    existing_folder,
    file_names,
    read_optional_table,
    read_table,
    table_from_memory,
)
from popray.io.tables.schema import Schema
from popray.io.tables.writer import prepared_folder, write_table

INSTANCE_FILES = file_names(SERVERS, CONTENTS, REQUESTS, LATENCY, REPLICAS) | {SETTINGS_FILE}


def read_instance(path: PathLike) -> Instance:
    """Read and validate an instance folder or URI. `InputError` lists its problems, with their lines."""
    place = parse_location(path)
    with local_copy(place, INSTANCE_FILES) as folder:
        errors = ErrorCollector()
        settings = read_settings(existing_folder(folder, "instance"), errors)
        servers, contents = read_table(folder, SERVERS, errors), read_table(folder, CONTENTS, errors)
        require_within_limits(settings, servers, contents, folder)
        tables = InstanceTables(
            servers=servers,
            contents=contents,
            requests=read_table(folder, REQUESTS, errors),
            latency=read_optional_table(folder, LATENCY, errors),
            replicas=read_optional_table(folder, REPLICAS, errors),
        )
        return assemble(settings, tables, errors, str(place))


def make_instance(
    *,
    periods: int,
    servers: TableLike,
    contents: TableLike,
    requests: TableLike,
    latency: TableLike | None = None,
    replicas: TableLike | None = None,
    period_seconds: float = 60,
    ms_per_km: float = MS_PER_KM,
    costs: Mapping[str, float] | Costs | None = None,
) -> Instance:
    """Build an instance from Arrow tables, data frames or dicts of columns, validated as files are.

    The columns are those of the files. None, or a data frame's missing value, is an empty cell.
    """
    errors = ErrorCollector()
    settings = settings_from_memory(
        {"periods": periods, "period_seconds": period_seconds, "ms_per_km": ms_per_km, "costs": costs},
        errors,
    )
    tables = InstanceTables(
        servers=table_from_memory(servers, SERVERS, errors),
        contents=table_from_memory(contents, CONTENTS, errors),
        requests=table_from_memory(requests, REQUESTS, errors),
        latency=None if latency is None else table_from_memory(latency, LATENCY, errors),
        replicas=None if replicas is None else table_from_memory(replicas, REPLICAS, errors),
    )
    require_within_limits(settings, tables.servers, tables.contents, "the instance")
    return assemble(settings, tables, errors)


def write_instance(instance: Instance, folder: PathLike, format: str = "csv") -> None:
    """Write an instance as "csv" or "parquet", in place of any instance that the folder holds."""
    with prepared_folder(folder, format, INSTANCE_FILES, last=SETTINGS_FILE) as target:
        replicas = instance.replicas if len(instance.replicas.content) else None
        for schema, rows in (
            (SERVERS, instance.servers),
            (CONTENTS, instance.contents),
            (REQUESTS, instance.requests),
            (LATENCY, instance.latency),
            (REPLICAS, replicas),
        ):
            write_table(
                None if rows is None else _table_to_write(rows, schema, instance), target, schema.name, format
            )
        # Written last, so that a partly written new folder is not mistaken for an instance.
        with write_atomically(target / SETTINGS_FILE) as temporary:
            temporary.write_text(settings_text(instance), encoding="utf-8")


def _table_to_write(rows: Any, schema: Schema, instance: Instance) -> pa.Table:
    """The table as a user would write it: names for row numbers, and no column that is all defaults."""
    columns = {}
    for column in schema.columns:
        values = getattr(rows, column.name, None)
        if values is None:  # the table's key column, which is stored as `name`
            if column.required or not rows.name.equals(default_column(column, len(rows))):
                columns[column.name] = rows.name
        elif column.kind == "name":
            named = instance.contents if column.name == "content" else instance.servers
            columns[column.name] = named.name.take(values)
        elif column.required:
            columns[column.name] = values
        else:
            is_default = (values == column.default) | np.isnan(values)
            # Defaults such as −1, NaN and infinity mean "none", and are written as empty cells.
            is_empty = is_default & (not 0 <= column.default < np.inf)
            if not is_default.all():
                columns[column.name] = pa.array(values, mask=is_empty)
    return pa.table(columns)
