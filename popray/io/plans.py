"""Plans from and to a folder, and from names to an instance's row numbers."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Deliveries, NumberedPlan, Placement, Plan
from popray.errors import InputError
from popray.io.folders.remote import readable
from popray.io.folders.uris import PathLike, locate
from popray.io.input_errors import Problems, gathering
from popray.io.instance.settings_file import require_known_format
from popray.io.schemas import DELIVERIES, FORMAT, PLACEMENT
from popray.io.tables.parsed_table import Table
from popray.io.tables.reader import existing_folder, file_names, read_table, take_table
from popray.io.tables.writer import prepared_folder, write_table
from popray.io.text.name_lookup import find

_TABLES = file_names(PLACEMENT, DELIVERIES)
PLAN_FILES = _TABLES | {"summary.json"}


def read_plan(folder: PathLike) -> Plan:
    """Read a plan's two tables. Its names are not looked up until it meets an instance."""
    with _at_hand(folder) as local, gathering() as problems:
        return Plan(_placement(local, problems).to_arrow(), _deliveries(local, problems).to_arrow())


def number_plan(instance: Instance, plan: Plan | PathLike) -> NumberedPlan:
    """Look a plan's names up in an instance. An unknown name or period raises `InputError`."""
    with _at_hand(plan) as local, gathering() as problems:
        held, sent = _placement(local, problems), _deliveries(local, problems)
        servers = instance.servers.name
        return NumberedPlan(
            Placement(
                content=held.look_up("content", instance.contents.name, "the instance's contents"),
                server=held.look_up("server", servers, "the instance's servers"),
                first_period=held.periods("first_period", instance.periods),
                last_period=held.periods("last_period", instance.periods),
            ),
            Deliveries(
                request=sent.look_up("request", instance.requests.name, "the instance's requests"),
                server=sent.look_up("server", servers, "the instance's servers"),
                period=sent.periods("period", instance.periods),
                fraction=sent["fraction"],
            ),
        )


def number_placement(instance: Instance, plan: Plan | PathLike) -> tuple[Placement, pa.Array]:
    """A placement that may have been made for other demand, and its contents that the instance lacks.

    Its periods may lie past the instance's last.
    """
    with _at_hand(plan) as local, gathering() as problems:
        held = _placement(local, problems)
        server = held.look_up("server", instance.servers.name, "the instance's servers")
    content = find(held["content"], instance.contents.name)
    columns = (content, server, held["first_period"], held["last_period"])
    unknown = pc.unique(held["content"].filter(content < 0))
    return Placement(*(column[content >= 0] for column in columns)), unknown


def write_plan(plan: Plan, folder: PathLike, format: str = "parquet") -> None:
    """Write a plan as "parquet" or "csv", in place of any plan that the folder holds."""
    with prepared_folder(folder, format, _TABLES) as target:
        write_table(plan.placement, target, PLACEMENT.name, format)
        write_table(plan.deliveries, target, DELIVERIES.name, format)


@contextmanager
def _at_hand(plan: Plan | PathLike) -> Iterator[Plan | Path]:
    """Names are looked up within the block, so that an error names a URI rather than its local copy."""
    if isinstance(plan, Plan):
        yield plan
    else:
        with readable(locate(plan), PLAN_FILES) as folder:
            yield folder


def _placement(plan: Plan | Path, problems: Problems) -> Table:
    if isinstance(plan, Plan):
        table = take_table(plan.placement, PLACEMENT, problems)
    else:
        table = read_table(_plan_folder(plan), PLACEMENT, problems)
    table.require_order(table["first_period"], table["last_period"])
    return table


def _deliveries(plan: Plan | Path, problems: Problems) -> Table:
    if isinstance(plan, Plan):
        return take_table(plan.deliveries, DELIVERIES, problems)
    return read_table(_plan_folder(plan), DELIVERIES, problems)


def _plan_folder(path: Path) -> Path:
    folder = existing_folder(path, "plan")
    summary = folder / "summary.json"
    try:
        values = json.loads(summary.read_bytes())
    except FileNotFoundError:
        return folder
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{summary} cannot be read: {error}. Correct it, or remove it.") from error
    if isinstance(values, dict):
        require_known_format(values.get("format", FORMAT), f"{summary}: ")
    return folder
