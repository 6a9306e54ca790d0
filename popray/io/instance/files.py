"""Reading, building and writing instances."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import EVERY_CONTENT, MS_PER_KM, Costs, Instance, needed_format
from popray.errors import InputError
from popray.io.folders.remote import local_copy, names_in, replacing_files
from popray.io.folders.uris import PathLike, parse_location
from popray.io.input_errors import ErrorCollector
from popray.io.instance.assembly import InstanceTables, assemble, require_within_limits
from popray.io.instance.settings_file import SETTINGS_FILE, read_settings, settings_from_memory, settings_text
from popray.io.schemas import CALENDAR, CONTENTS, GROUPS, LATENCY, REPLICAS, REQUESTS, RULES, SERVERS
from popray.io.tables.columns import default_column
from popray.io.tables.reader import (
    TableLike,
    existing_folder,
    read_optional_table,
    read_table,
    table_from_memory,
)
from popray.io.tables.schema import Schema
from popray.io.tables.table_files import TableFiles, other_forms, written_names
from popray.io.tables.writer import require_format, write_table

_REQUIRED = (SERVERS, CONTENTS, REQUESTS)
_OPTIONAL = (LATENCY, REPLICAS, RULES, CALENDAR, GROUPS)
_SCHEMAS = _REQUIRED + _OPTIONAL
INSTANCE_TABLES = InstanceTables._fields
INSTANCE_FILES = TableFiles(INSTANCE_TABLES, (SETTINGS_FILE,))


def read_instance(path: PathLike) -> Instance:
    """Read and validate an instance folder or URI. `InputError` lists its problems, with their lines."""
    place = parse_location(path)
    with local_copy(place, INSTANCE_FILES) as folder:
        errors = ErrorCollector()
        settings = read_settings(existing_folder(folder, "instance"), errors)
        servers, contents = read_table(folder, SERVERS, errors), read_table(folder, CONTENTS, errors)
        require_within_limits(settings, servers, contents, folder)
        requests = read_table(folder, REQUESTS, errors)
        # An instance of an earlier format may have a file called `groups`, for something else.
        schemas = [schema for schema in _OPTIONAL if schema is not GROUPS or settings.format >= 3]
        optional = (read_optional_table(folder, schema, errors) for schema in schemas)
        return assemble(settings, InstanceTables(servers, contents, requests, *optional), errors, str(place))


def as_instance(given: Instance | PathLike) -> Instance:
    return given if isinstance(given, Instance) else read_instance(given)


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
    rules: TableLike | None = None,
    calendar: TableLike | None = None,
    groups: TableLike | None = None,
) -> Instance:
    """Build an instance from Arrow tables, data frames or dicts of columns, validated as files are.

    The columns are those of the files, in the newest format. None, or a data frame's missing value, is an
    empty cell.
    """
    errors = ErrorCollector()
    values = {"periods": periods, "period_seconds": period_seconds, "ms_per_km": ms_per_km, "costs": costs}
    settings = settings_from_memory(values, errors)
    given = servers, contents, requests, latency, replicas, rules, calendar, groups
    parsed = {
        schema.name: table_from_memory(data, schema, errors)
        for data, schema in zip(given, _SCHEMAS, strict=True)
        if data is not None or schema in _REQUIRED
    }
    tables = InstanceTables(**parsed)
    require_within_limits(settings, tables.servers, tables.contents, "the instance")
    return assemble(settings, tables, errors)


def write_instance(instance: Instance, folder: PathLike, format: str = "csv") -> None:
    """Write an instance as "csv" or "parquet", in place of any instance that the folder holds.

    It states the oldest format that can express it.
    """
    require_format(format)
    place = parse_location(folder)
    # Before format 3, `groups` is not read, and so may be a file of the user's.
    tables = INSTANCE_TABLES if needed_format(instance) >= 3 else INSTANCE_TABLES[:-1]

    def outdated() -> set[str]:
        for table in tables:
            for name in other_forms(names_in(place), table):
                raise InputError(
                    f"{place} holds {name}, which popray does not replace and could read as the {table} "
                    "table. Move it, or choose another folder."
                )
        return {*written_names(*tables)}

    with replacing_files(place, outdated, SETTINGS_FILE) as staging:
        write_instance_files(instance, staging, format)


def write_instance_files(instance: Instance, staging: Path, format: str, heading: str = "") -> None:
    for schema in _SCHEMAS:
        rows = getattr(instance, schema.name)
        if rows is not None and (schema in _SCHEMAS[:4] or len(rows.content if schema is REPLICAS else rows)):
            write_table(named_table(instance, schema), staging, schema.name, format)
    (staging / SETTINGS_FILE).write_text(heading + settings_text(instance), encoding="utf-8")


def named_table(instance: Instance, schema: Schema) -> pa.Table:
    """The table as a user would write it: names for row numbers, and no column that is all defaults."""
    rows, columns = getattr(instance, schema.name), dict[str, Any]()
    for column in schema.columns:
        values = getattr(rows, column.name, None)
        if column.name == "rule":
            columns["rule"] = np.where(rows.is_pin, "pin", "ban")
        elif values is None:  # the table's key column, which is stored as `name`
            if column.required or not rows.name.equals(default_column(column, len(rows))):
                columns[column.name] = rows.name
        elif column.kind == "name" or column.name == "content":
            named = instance.contents if column.name == "content" else instance.servers
            columns[column.name] = named.name.take(pa.array(values, mask=values == EVERY_CONTENT))
        elif column.required or column.kind == "text" or schema is RULES:
            columns[column.name] = values
        else:
            is_default = (values == column.default) | np.isnan(values)
            # Defaults such as −1, NaN and infinity mean "none", and are written as empty cells.
            is_empty = is_default & (not 0 <= column.default < np.inf)
            if not is_default.all():
                columns[column.name] = pa.array(values, mask=is_empty)
    return pa.table(columns)
