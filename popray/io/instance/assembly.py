"""Assembling parsed tables into an `Instance`: names become row numbers, and tables are cross-checked."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from popray.cdn.model.instance import (
    NO_CALENDAR,
    NO_GROUPS,
    NO_RULES,
    Calendar,
    Contents,
    Groups,
    Instance,
    Replicas,
    Requests,
    Rules,
    Servers,
    has_old_forecasts_shape,
)
from popray.common.arrays import Floats, Ints, Longs
from popray.io.input_errors import ErrorCollector
from popray.io.instance.capacity_checks import require_room
from popray.io.instance.latency_checks import build_latency, require_coordinates
from popray.io.instance.plausibility import (
    require_finite_costs,
    require_lateness_in_money,
    warn_of_idle_rules,
    warn_of_implausible_demand,
    warn_of_lookalike_names,
    warn_of_uncopyable_contents,
)
from popray.io.instance.rule_checks import RuleSources, require_possible_rules
from popray.io.instance.settings_file import InstanceSettings
from popray.io.limits import MAX_PERIODS, require_size
from popray.io.schemas import LAST_PERIOD
from popray.io.tables.parsed_table import ParsedTable
from popray.io.text.names import quoted
from popray.io.text.numbers import as_flags, empty_as_null


class InstanceTables(NamedTuple):
    servers: ParsedTable
    contents: ParsedTable
    requests: ParsedTable
    latency: ParsedTable | None = None
    replicas: ParsedTable | None = None
    rules: ParsedTable | None = None
    calendar: ParsedTable | None = None
    groups: ParsedTable | None = None


def require_within_limits(
    settings: InstanceSettings, servers: ParsedTable, contents: ParsedTable, where: object
) -> None:
    require_size(len(servers["server"]), len(contents["content"]), settings.periods or 1, where)


def assemble(
    settings: InstanceSettings, tables: InstanceTables, errors: ErrorCollector, source: str | None = None
) -> Instance:
    """Raise one `InputError` for the errors found here and those already in `errors`."""
    horizon = settings.periods or MAX_PERIODS
    servers = _servers(tables.servers)
    contents = _contents(tables, horizon)
    if tables.latency is None:
        require_coordinates(tables.servers)
    instance = Instance(
        periods=horizon,
        period_seconds=settings.period_seconds,
        ms_per_km=settings.ms_per_km,
        costs=settings.costs,
        servers=servers,
        contents=contents,
        requests=_requests(tables, contents, horizon),
        latency=build_latency(tables.latency, tables.servers, settings.periods) if tables.latency else None,
        replicas=_replicas(tables, contents),
        source=source,
        rules=_rules(tables, horizon),
        calendar=_calendar(tables, horizon),
        groups=_groups(tables),
        stated_format=settings.format,
    )
    if tables.servers.has_every_row and servers.disk_mb.any():
        require_room(instance, tables.servers.source, tables.contents.source)
    errors.raise_if_any()
    rules_source = None if tables.rules is None else tables.rules.source
    require_possible_rules(instance, RuleSources(tables.servers.source, tables.contents.source, rules_source))
    errors.raise_if_any()
    is_unmarked = settings.forecast is None and settings.format < 3
    instance = replace(
        instance, is_forecast=has_old_forecasts_shape(instance) if is_unmarked else bool(settings.forecast)
    )
    require_finite_costs(instance, source or "The instance")
    require_lateness_in_money(instance, settings.unstated, source or "The instance")
    if tables.rules is not None:
        warn_of_idle_rules(instance, tables.rules.source)
    warn_of_lookalike_names(tables.servers, "server")
    warn_of_lookalike_names(tables.contents, "content")
    warn_of_uncopyable_contents(instance, tables.contents.source, tables.servers.source)
    warn_of_implausible_demand(instance, tables.requests.source, tables.servers.source)
    return instance


def _servers(table: ParsedTable) -> Servers:
    servers = table.as_rows(Servers, name=table.unique_names("server"))
    table.source.reject_rows(
        (servers.spare_mb > servers.disk_mb) & (servers.disk_mb >= 0),
        lambda row: f"spare_mb {servers.spare_mb[row]:g} is above disk_mb, of which it is a part. Lower it.",
    )
    # An invalid cell counts as non-zero, so that it does not also cause this error.
    may_serve = (servers.disk_mb != 0) & (servers.bandwidth_mbps != 0)
    if table.has_every_row and not may_serve.any():
        remedy = "Give at least one of them both a disk_mb and a bandwidth_mbps above 0."
        table.source.reject_table(f"no server is serving. {remedy}", in_header=False)
    return servers


def _contents(tables: InstanceTables, horizon: int) -> Contents:
    table = tables.contents
    first, last = _period_range(table, horizon)
    fewest, most = table["min_replicas"], table["max_replicas"]
    table.source.reject_rows(
        (fewest > most) & (most > 0),  # an invalid cell is negative
        lambda row: (
            f"min_replicas {fewest[row]:g} is above max_replicas {most[row]:g}. Swap or correct them."
        ),
    )
    name = table.unique_names("content")
    origin = table.resolve_foreign_key("origin", tables.servers, "server")
    return table.as_rows(Contents, name=name, origin=origin, first_period=first, last_period=last)


def _requests(tables: InstanceTables, contents: Contents, horizon: int) -> Requests:
    table = tables.requests
    content = table.resolve_foreign_key("content", tables.contents, "content")
    period = table.periods("period", horizon)
    # An unknown content has index −1, which selects the appended −1.
    first, last = (np.append(ends, -1)[content] for ends in (contents.first_period, contents.last_period))
    table.source.reject_rows(
        ((period < first) | (period > last)) & (period >= 0) & (first >= 0) & (first <= last),
        lambda row: (
            f"period {period[row]} is outside the life of content {quoted(table['content'][row])}, which is "
            f"periods {first[row]} to {last[row]}. Move the request, or widen that life in "
            f"{tables.contents.source.name}."
        ),
    )
    name, site = table.unique_names("request"), table.resolve_foreign_key("site", tables.servers, "server")
    return table.as_rows(Requests, name=name, content=content, site=site, period=period)


def _groups(tables: InstanceTables) -> Groups:
    if (table := tables.groups) is None:
        return NO_GROUPS
    content = table.resolve_foreign_key("content", tables.contents, "content")
    return Groups(content, empty_as_null(table["member"]))


def _replicas(tables: InstanceTables, contents: Contents) -> Replicas:
    if tables.replicas is None:
        return Replicas(np.empty(0, np.int32), np.empty(0, np.int32))
    content = tables.replicas.resolve_foreign_key("content", tables.contents, "content")
    server = tables.replicas.resolve_foreign_key("server", tables.servers, "server")
    known = (content >= 0) & (server >= 0)
    content, server = content[known], server[known]
    # Drop duplicate rows, and rows that name the content's origin.
    _, rows = np.unique(content.astype(np.int64) * len(tables.servers["server"]) + server, return_index=True)
    rows = rows[server[rows] != contents.origin[content[rows]]]
    return Replicas(content[rows], server[rows])


def _period_range(table: ParsedTable, horizon: int) -> tuple[Ints, Ints]:
    """The columns `first_period` and `last_period`."""
    first, last = table.periods("first_period", horizon), table.periods("last_period", horizon)
    last = np.where(last == LAST_PERIOD, horizon - 1, last).astype(np.int32)
    table.require_ordered_periods(first, last)
    return first, last


def _rules(tables: InstanceTables, horizon: int) -> Rules:
    if (table := tables.rules) is None:
        return NO_RULES
    word = pc.utf8_lower(pc.utf8_trim_whitespace(table["rule"]))
    is_pin, is_ban = (as_flags(pc.equal(word, kind).fill_null(False)) for kind in ("pin", "ban"))
    table.source.reject_rows(
        ~is_pin & ~is_ban & as_flags(word.is_valid()),
        lambda row: f"rule is {quoted(table['rule'][row])}. Write pin or ban.",
        table["rule"],
    )
    # An empty cell is looked up as −1, which is EVERY_CONTENT.
    with_gaps = replace(table, columns=table.columns | {"content": empty_as_null(table["content"])})
    return Rules(
        is_pin,
        table.resolve_foreign_key("server", tables.servers, "server"),
        with_gaps.resolve_foreign_key("content", tables.contents, "content"),
        *_period_range(table, horizon),
    )


def _calendar(tables: InstanceTables, horizon: int) -> Calendar:
    """Rows for the same server and period are joined, and rows that give no value are dropped."""
    if (table := tables.calendar) is None:
        return NO_CALENDAR
    server = table.resolve_foreign_key("server", tables.servers, "server")
    period = table.periods("period", horizon)
    is_known = (server >= 0) & (period >= 0)
    keys, pair = np.unique(
        np.where(is_known, server.astype(np.int64) * horizon + period, -1), return_inverse=True
    )
    price, bandwidth = (
        _one_value_each(table, column, np.flatnonzero(is_known & (table[column] >= 0)), pair, len(keys))
        for column in ("copy_price", "bandwidth_mbps")
    )
    kept = ~(np.isnan(price) & np.isnan(bandwidth))
    if len(keys) > 0 and not {"copy_price", "bandwidth_mbps"} & table.headers.keys():
        table.source.reject_table("it changes nothing. Add the column copy_price or bandwidth_mbps.")
    server, period = (part.astype(np.int32) for part in np.divmod(keys[kept], horizon))
    return Calendar(server, period, price[kept], bandwidth[kept])


def _one_value_each(table: ParsedTable, column: str, given: Longs, pair: Longs, pairs: int) -> Floats:
    """[pair] the value in the rows that are `given`, which must agree; NaN if there is no such row."""
    values, joined, first_row = table[column], np.full(pairs, np.nan), np.zeros(pairs, np.int64)
    found, first = np.unique(pair[given], return_index=True)
    first_row[found], joined[found] = given[first], values[given[first]]
    differs = np.zeros(len(values), np.bool_)
    differs[given] = values[given] != joined[pair[given]]
    table.source.reject_rows(
        differs,
        lambda row: (
            f"{column} of server {quoted(table['server'][row])} in period {table['period'][row]} is "
            f"{values[row]:.10g}, but {joined[pair[row]]:.10g} on "
            f"{table.source.position(int(first_row[pair[row]]))}. Keep one of them."
        ),
    )
    return joined
