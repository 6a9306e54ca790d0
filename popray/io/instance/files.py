"""Instances from a folder or from tables in memory, and back to a folder."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import Costs, Instance
from popray.io.folders.atomic import write_atomically
from popray.io.folders.remote import readable
from popray.io.folders.uris import PathLike, locate
from popray.io.input_errors import Problems
from popray.io.instance.assembly import Tables, assemble, require_plannable
from popray.io.instance.settings_file import SETTINGS_FILE, read_settings, settings_text, take_settings
from popray.io.schemas import CONTENTS, LATENCY, REPLICAS, REQUESTS, SERVERS
from popray.io.tables.columns import default_column
from popray.io.tables.reader import (
    TableLike,
    existing_folder,
    file_names,
    read_optional_table,
    read_table,
    take_table,
)
from popray.io.tables.schema import Schema
from popray.io.tables.writer import prepared_folder, write_table

INSTANCE_FILES = file_names(SERVERS, CONTENTS, REQUESTS, LATENCY, REPLICAS) | {SETTINGS_FILE}


def read_instance(path: PathLike) -> Instance:
    """Read and validate an instance folder or URI. `InputError` lists its problems, with their lines."""
    place = locate(path)
    with readable(place, INSTANCE_FILES) as folder:
        problems = Problems()
        settings = read_settings(existing_folder(folder, "instance"), problems)
        servers, contents = read_table(folder, SERVERS, problems), read_table(folder, CONTENTS, problems)
        require_plannable(settings, servers, contents, folder)
        tables = Tables(
            servers=servers,
            contents=contents,
            requests=read_table(folder, REQUESTS, problems),
            latency=read_optional_table(folder, LATENCY, problems),
            replicas=read_optional_table(folder, REPLICAS, problems),
        )
        return assemble(settings, tables, problems, str(place))


def make_instance(
    *,
    periods: int,
    servers: TableLike,
    contents: TableLike,
    requests: TableLike,
    latency: TableLike | None = None,
    replicas: TableLike | None = None,
    period_seconds: float = 60,
    ms_per_km: float = 0.015,
    costs: Mapping[str, float] | Costs | None = None,
) -> Instance:
    """Build an instance from Arrow tables, data frames or dicts of columns, validated as files are.

    The columns are those of the files. None, or a data frame's missing value, is an empty cell.
    """
    problems = Problems()
    settings = take_settings(
        {"periods": periods, "period_seconds": period_seconds, "ms_per_km": ms_per_km, "costs": costs},
        problems,
    )
    tables = Tables(
        servers=take_table(servers, SERVERS, problems),
        contents=take_table(contents, CONTENTS, problems),
        requests=take_table(requests, REQUESTS, problems),
        latency=None if latency is None else take_table(latency, LATENCY, problems),
        replicas=None if replicas is None else take_table(replicas, REPLICAS, problems),
    )
    require_plannable(settings, tables.servers, tables.contents, "the instance")
    return assemble(settings, tables, problems)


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
                None if rows is None else _by_name(rows, schema, instance), target, schema.name, format
            )
        # Last, so that a new folder whose writing was cut short is not taken for an instance.
        with write_atomically(target / SETTINGS_FILE) as temporary:
            temporary.write_text(settings_text(instance), encoding="utf-8")


def _by_name(rows: Any, schema: Schema, instance: Instance) -> pa.Table:
    """The table as a user would write it: with names, and without columns that hold only the default."""
    columns = {}
    for column in schema.columns:
        values = getattr(rows, column.name, None)
        if values is None:  # the table's own names
            if column.required or not rows.name.equals(default_column(column, len(rows))):
                columns[column.name] = rows.name
        elif column.kind == "name":
            named = instance.contents if column.name == "content" else instance.servers
            columns[column.name] = named.name.take(values)
        elif column.required:
            columns[column.name] = values
        else:
            is_default = (values == column.default) | np.isnan(values)
            # These defaults stand for "none", which only an empty cell can say.
            is_empty = is_default & (not 0 <= column.default < np.inf)
            if not is_default.all():
                columns[column.name] = pa.array(values, mask=is_empty)
    return pa.table(columns)
