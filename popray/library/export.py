"""`popray.export`"""

import math
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from popray.cdn.checker import check_plan
from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Plan
from popray.common.arguments import require_choice
from popray.errors import InputError
from popray.exporting.changes import CHANGES, changes_of
from popray.exporting.groups import for_each_member, members_of
from popray.exporting.schedule import ACTIONS, schedule_of
from popray.exporting.weights import weights_of
from popray.io.folders.output import FolderKind, is_our_summary, write_summary
from popray.io.folders.uris import PathLike, parse_location
from popray.io.instance.files import as_instance, named_table
from popray.io.plans import number_plan, read_summary
from popray.io.schemas import FORMAT, LATENCY
from popray.io.tables.writer import write_table
from popray.solving.cdn.provenance import find_instance, require_cost
from popray.solving.cdn.validation import require_valid

_REMEDY = "Name both: popray export INSTANCE PLAN."


@dataclass(frozen=True, eq=False, repr=False)
class Exported:
    """A valid plan as Arrow tables to act on. Names in `schedule` and `routing` are dictionary-encoded."""

    schedule: pa.Table  # period, action, content, from, to
    routing: pa.Table  # period, site, content, server, share; max_rtt_ms if any request has a limit_ms
    cost: float
    unserved_share: float  # of all demand; it has no routing weights
    period_seconds: float
    instance: str | None  # the folder that the instance was read from
    changes: pa.Table | None = None  # action, server, content, from; only for a forecast
    groups: pa.Table | None = None  # content, member; only if the instance has groups
    latency: pa.Table | None = None  # source, target, rtt_ms; only for a forecast, to find nearest holders

    def summary(self) -> dict[str, Any]:
        """The contents of `export.json`."""
        return {
            "format": FORMAT,
            "instance": self.instance,
            "cost": self.cost if math.isfinite(self.cost) else None,
            "period_seconds": self.period_seconds,
            "actions": _count_actions(self.schedule, ACTIONS),
            "weights": len(self.routing),
            "unserved_share": self.unserved_share,
        } | ({} if self.changes is None else {"changes": _count_actions(self.changes, CHANGES)})

    def write(self, folder: PathLike, format: str = "csv", force: bool = False) -> dict[str, Any]:
        """Save the tables as "csv", "json" or "parquet", and return what `export.json` holds.

        Raises InputError if the folder holds other files, or an earlier export without `force`.
        """
        require_choice("format", format, EXPORT.endings)
        place = parse_location(folder)
        tables = {name: table for name in EXPORT.tables if (table := getattr(self, name)) is not None}
        files = [f"{name}.{format}" for name in tables]
        summary = self.summary() | {"folder": str(place), "files": files, "written_by": "popray"}
        with EXPORT.writing(place, force) as staging:
            for name, table in tables.items():
                write_table(table, staging, name, format)
            write_summary(summary, staging / EXPORT.marker)
        return summary

    def __repr__(self) -> str:
        return f"<Exported: {len(self.schedule):,} actions, {len(self.routing):,} routing weights>"


def export(instance: Instance | PathLike | None, plan: Plan | PathLike) -> Exported:
    """Turn a plan into what to copy and delete, and where to send each site's traffic.

    With None for the instance, the plan's `summary.json` names it. A plan that breaks a rule raises
    `PoprayError`.
    """
    summary: dict[str, Any] = {}
    if instance is None:
        if isinstance(plan, Plan):
            raise InputError("A plan in memory does not name its instance. Give the instance too.")
        summary = read_summary(parse_location(plan), _REMEDY)
        instance = find_instance(parse_location(plan), summary, _REMEDY)
    instance = as_instance(instance)
    numbered = number_plan(instance, plan)
    checked = check_plan(instance, numbered)
    require_cost(summary, instance, checked.cost, _REMEDY)
    require_valid(checked, "nothing is exported")
    changes = changes_of(instance, numbered).named(instance) if instance.is_forecast else None
    return Exported(
        for_each_member(schedule_of(instance, numbered.placement), instance),
        weights_of(instance, numbered.deliveries),
        checked.cost,
        checked.service["unserved_share"],
        instance.period_seconds,
        instance.source,
        None if changes is None else for_each_member(changes, instance),
        members_of(instance),
        named_table(instance, LATENCY) if changes is not None and instance.latency else None,
    )


def _count_actions(table: pa.Table, actions: tuple[str, ...]) -> dict[str, int]:
    counts = {row["values"]: row["counts"] for row in pc.value_counts(table["action"]).to_pylist()}
    return {action: counts.get(action, 0) for action in actions}


EXPORT = FolderKind(
    "an earlier export",
    ("schedule", "routing", "changes", "groups", "latency"),
    "export.json",
    is_our_summary,
    endings=("csv", "json", "parquet"),
    absent_tables=lambda text: tuple(
        name for name in ("changes", "groups", "latency") if f'"{name}.' not in text
    ),
)
