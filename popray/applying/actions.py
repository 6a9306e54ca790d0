"""Reading what to do from an export."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from popray.errors import InputError
from popray.exporting.changes import CHANGES
from popray.io.instance.settings_file import require_known_format
from popray.io.tables.parsed_table import ParsedTable
from popray.io.tables.reader import existing_folder, read_given_table, read_strictly
from popray.io.tables.schema import Column, Schema
from popray.io.text.names import quoted
from popray.io.text.streams import read_text


def _schema(name: str, names: str, numbers: str = "", texts: str = "") -> Schema:
    columns = [Column(each, "name") for each in names.split()]
    columns += [Column(each, "number") for each in numbers.split()]
    return Schema(name, (*columns, *(Column(each, "text", required=False) for each in texts.split())))


_CHANGES = _schema("changes", "action server content", texts="from")
_SCHEDULE = _schema("schedule", "action content", "period", "from to")
_ROUTING = _schema("routing", "site content server", "period share")
_LATENCY = _schema("latency", "source target", "rtt_ms")


@dataclass(frozen=True)
class Actions:
    changes: list[tuple[str, str, str, str]]  # action, server, content, and the source or ""
    routes: dict[str, dict[str, str]]  # site -> content -> the server with the largest share
    round_trips: list[tuple[str, str, float]]  # each holds both ways, unless the other way is listed too
    period_seconds: float


def read_actions(folder: Path, period: int | None) -> Actions:
    """With a `period`, the changes are those that lead to what the schedule holds in it."""
    existing_folder(folder, "export")
    try:
        summary = json.loads(read_text(marker)) if (marker := folder / "export.json").exists() else {}
        require_known_format(summary.get("format", 1), f"{marker}: ")
        period_seconds = float(summary.get("period_seconds", 3600))
    except (json.JSONDecodeError, AttributeError, TypeError):
        raise InputError(f"{folder / 'export.json'} is damaged. Run `popray export` again.") from None
    changes, schedule = _read(folder, _CHANGES), _read(folder, _SCHEDULE) if period is not None else None
    if schedule is not None:
        rows = _changes_towards(schedule, period or 0)
    elif changes is not None and period is None:
        changes.source.reject_rows(
            ~np.isin(changes["action"].to_pylist(), CHANGES),
            lambda row: f"action is {quoted(changes['action'][row])}. Write {', '.join(CHANGES)}.",
        )
        rows = _rows(changes, "action server content from")
    else:
        raise InputError(
            f"{folder} has no table {'changes' if period is None else 'schedule'}. Give the folder that "
            "`popray export` wrote. If its plan is not a forecast's, say which period to hold with --period."
        )
    shares = _rows(_read(folder, _ROUTING), "share site content server period")
    routes = routes_of(shares, 1 if period is None else period)
    return Actions(rows, routes, _rows(_read(folder, _LATENCY), "source target rtt_ms"), period_seconds)


def routes_of(shares: Iterable[tuple], period: int) -> dict[str, dict[str, str]]:
    """Each row is a share, its site, content and server, and its period."""
    routes: dict[str, dict[str, str]] = {}
    for _, site, content, server, _ in sorted(row for row in shares if row[-1] == period):
        routes.setdefault(site, {})[content] = server
    return routes


def _read(folder: Path, schema: Schema) -> ParsedTable | None:
    if not (path := folder / f"{schema.name}.json").exists():
        return read_strictly(folder, schema)
    try:
        rows = json.loads(read_text(path))
        return read_given_table(
            {name: [row.get(name) for row in rows] for name in schema.column_names}, schema
        )
    except (json.JSONDecodeError, AttributeError, TypeError):
        raise InputError(f"{path} is damaged. Run `popray export` again.") from None


def _rows(table: ParsedTable | None, names: str) -> list:
    columns = [] if table is None else [pa.array(table[name]).to_pylist() for name in names.split()]
    return list(zip(*columns, strict=True))


def _changes_towards(schedule: ParsedTable, period: int) -> list[tuple[str, str, str, str]]:
    """A start is due as its period begins. A copy or a deletion shows in the next."""
    changes: dict[tuple[str, str], tuple[str, str]] = {}
    for at, action, content, source, target in sorted(_rows(schedule, "period action content from to")):
        if at + (action != "start") > period:
            changes.setdefault((target or source, content), ("drop", ""))
        elif action == "delete":
            changes[source, content] = ("drop", "")
        else:
            changes[target, content] = ("push", source)
    return [(action, *replica, source) for replica, (action, source) in changes.items()]
