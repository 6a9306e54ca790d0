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

INSTANCE_TABLES = tuple(
    each.name for each in (SERVERS, CONTENTS, REQUESTS, LATENCY, REPLICAS, RULES, CALENDAR, GROUPS)
)
INSTANCE_FILES = TableFiles(INSTANCE_TABLES, (SETTINGS_FILE,))


def read_instance(path: PathLike) -> Instance:
    """Read and validate an instance folder or URI. `InputError` lists its problems, with their lines."""
    place = parse_location(path)
    with local_copy(place, INSTANCE_FILES) as folder:
        errors = ErrorCollector()
        settings = read_settings(existing_folder(folder, "instance"), errors)
        servers = read_table(folder, SERVERS, errors)
        contents = read_table(folder, CONTENTS, errors)
        require_within_limits(settings, servers, contents, folder)
        tables = InstanceTables(
            servers=servers,
            contents=contents,
            requests=read_table(folder, REQUESTS, errors),
            latency=read_optional_table(folder, LATENCY, errors),
            replicas=read_optional_table(folder, REPLICAS, errors),
            rules=read_optional_table(folder, RULES, errors),
            calendar=read_optional_table(folder, CALENDAR, errors),
            # An instance of an earlier format may have a file of that name, for something else.
            groups=read_optional_table(folder, GROUPS, errors) if settings.format >= 3 else None,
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
    rules: TableLike | None = None,
    calendar: TableLike | None = None,
    groups: TableLike | None = None,
) -> Instance:
    """Build an instance from Arrow tables, data frames or dicts of columns, validated as files are.

    The columns are those of the files, in the newest format. None, or a data frame's missing value, is an
    empty cell.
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
        rules=None if rules is None else table_from_memory(rules, RULES, errors),
        calendar=None if calendar is None else table_from_memory(calendar, CALENDAR, errors),
        groups=None if groups is None else table_from_memory(groups, GROUPS, errors),
    )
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
    for schema, rows in (
        (SERVERS, instance.servers),
        (CONTENTS, instance.contents),
        (REQUESTS, instance.requests),
        (LATENCY, instance.latency),
        (REPLICAS, instance.replicas if len(instance.replicas.content) else None),
        (CALENDAR, instance.calendar or None),
        (GROUPS, instance.groups or None),
    ):
        if rows is not None:
            write_table(_table_to_write(rows, schema, instance), staging, schema.name, format)
    if instance.rules:
        write_table(_rules_to_write(instance), staging, RULES.name, format)
    (staging / SETTINGS_FILE).write_text(heading + settings_text(instance), encoding="utf-8")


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
        elif column.required or column.kind == "text":
            columns[column.name] = values
        else:
            is_default = (values == column.default) | np.isnan(values)
            # Defaults such as −1, NaN and infinity mean "none", and are written as empty cells.
            is_empty = is_default & (not 0 <= column.default < np.inf)
            if not is_default.all():
                columns[column.name] = pa.array(values, mask=is_empty)
    return pa.table(columns)


def _rules_to_write(instance: Instance) -> pa.Table:
    rules = instance.rules
    return pa.table(
        {
            "rule": np.where(rules.is_pin, "pin", "ban"),
            "server": instance.servers.name.take(rules.server),
            "content": instance.contents.name.take(
                pa.array(rules.content, mask=rules.content == EVERY_CONTENT)
            ),
            "first_period": rules.first_period,
            "last_period": rules.last_period,
        }
    )
