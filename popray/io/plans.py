"""Reading and writing plans, and converting their names to an instance's row numbers."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Deliveries, NumberedPlan, Placement, Plan
from popray.errors import InputError
from popray.io.folders.remote import local_copy, replacing_files
from popray.io.folders.uris import Location, PathLike, parse_location
from popray.io.input_errors import ErrorCollector, collect_errors
from popray.io.instance.settings_file import require_known_format
from popray.io.schemas import DELIVERIES, FORMAT, PLACEMENT
from popray.io.tables.parsed_table import ParsedTable
from popray.io.tables.reader import existing_folder, read_table, table_from_memory
from popray.io.tables.schema import Schema
from popray.io.tables.table_files import TableFiles, written_names
from popray.io.tables.writer import require_format, write_table
from popray.io.text.name_lookup import find_names

_TABLES = (PLACEMENT.name, DELIVERIES.name)
_SUMMARY = "summary.json"
PLAN_FILES = TableFiles(_TABLES, (_SUMMARY,))


def read_plan(folder: PathLike) -> Plan:
    """Read a plan's two tables. Its names are not checked until it is used with an instance."""
    with _local_plan(folder) as local, collect_errors() as errors:
        return Plan(*(pa.table(_table(local, each, errors).columns) for each in (PLACEMENT, DELIVERIES)))


def read_summary(place: Location, remedy: str = "Correct it, or remove it.") -> dict[str, Any]:
    """A run's summary.json. Empty for a plan that has none."""
    with local_copy(place, {_SUMMARY}) as folder:
        path = existing_folder(folder, "plan") / _SUMMARY
        try:
            summary = json.loads(path.read_bytes())
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, RecursionError) as error:
            raise InputError(f"{path} cannot be read: {error}. {remedy}") from error
    return summary if isinstance(summary, dict) else {}


def number_plan(instance: Instance, plan: Plan | PathLike) -> NumberedPlan:
    """Replace a plan's names by row numbers. An unknown name or period raises `InputError`."""
    with _local_plan(plan) as local, collect_errors() as errors:
        placement, deliveries = _table(local, PLACEMENT, errors), _table(local, DELIVERIES, errors)
        servers = instance.servers.name
        return NumberedPlan(
            Placement(
                content=placement.look_up("content", instance.contents.name, "the instance's contents"),
                server=placement.look_up("server", servers, "the instance's servers"),
                first_period=placement.periods("first_period", instance.periods),
                last_period=placement.periods("last_period", instance.periods),
            ),
            Deliveries(
                request=deliveries.look_up("request", instance.requests.name, "the instance's requests"),
                server=deliveries.look_up("server", servers, "the instance's servers"),
                period=deliveries.periods("period", instance.periods),
                fraction=deliveries["fraction"],
            ),
        )


def number_placement(instance: Instance, plan: Plan | PathLike) -> tuple[Placement, pa.Array]:
    """Number a placement that may have been made for another instance with the same servers.

    Also returns the names of the contents that this instance lacks, whose rows are dropped. Periods are not
    checked against the horizon.
    """
    with _local_plan(plan) as local, collect_errors() as errors:
        placement = _table(local, PLACEMENT, errors)
        server = placement.look_up("server", instance.servers.name, "the instance's servers")
    content = find_names(placement["content"], instance.contents.name)
    columns = (content, server, placement["first_period"], placement["last_period"])
    unknown = pc.unique(placement["content"].filter(content < 0))
    return Placement(*(column[content >= 0] for column in columns)), unknown


def write_plan(plan: Plan, folder: PathLike, format: str = "parquet") -> None:
    """Write a plan as "parquet" or "csv", in place of any plan that the folder holds."""
    require_format(format)
    with replacing_files(parse_location(folder), lambda: written_names(*_TABLES)) as target:
        write_plan_files(plan, target, format)


def write_plan_files(plan: Plan, staging: Path, format: str) -> None:
    for name in _TABLES:
        write_table(getattr(plan, name), staging, name, format)


@contextmanager
def _local_plan(plan: Plan | PathLike) -> Iterator[Plan | Path]:
    """Yield the plan, or a local folder that holds it. Errors inside the block name the original URI."""
    if isinstance(plan, Plan):
        yield plan
    else:
        with local_copy(parse_location(plan), PLAN_FILES) as folder:
            require_known_format(read_summary(folder).get("format", FORMAT), f"{folder / _SUMMARY}: ")
            yield folder


def _table(plan: Plan | Path, schema: Schema, errors: ErrorCollector) -> ParsedTable:
    if isinstance(plan, Plan):
        table = table_from_memory(getattr(plan, schema.name), schema, errors)
    else:
        table = read_table(plan, schema, errors)
    if schema is PLACEMENT:
        table.require_ordered_periods(table["first_period"], table["last_period"])
    return table
