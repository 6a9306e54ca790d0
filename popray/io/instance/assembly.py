"""Tables joined into an instance: names become row numbers, and each table is tested against the others."""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.instance import Contents, Instance, Replicas, Requests, Servers
from popray.io.input_errors import Problems
from popray.io.instance.capacity_checks import require_room
from popray.io.instance.latency_checks import link_servers, require_coordinates
from popray.io.instance.plausibility import doubt_demand, doubt_sizes, doubt_twins
from popray.io.instance.settings_file import Settings
from popray.io.limits import MOST_PERIODS, require_size
from popray.io.schemas import LAST_PERIOD
from popray.io.tables.parsed_table import Table
from popray.io.text.names import quoted


class Tables(NamedTuple):
    servers: Table
    contents: Table
    requests: Table
    latency: Table | None
    replicas: Table | None


def require_plannable(settings: Settings, servers: Table, contents: Table, where: object) -> None:
    require_size(
        servers=len(servers["server"]),
        contents=len(contents["content"]),
        periods=settings.periods or 1,
        where=where,
    )


def assemble(settings: Settings, tables: Tables, problems: Problems, source: str | None = None) -> Instance:
    """Raises what is wrong, together with the `problems` that reading gathered."""
    horizon = settings.periods or MOST_PERIODS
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
        latency=link_servers(tables.latency, tables.servers, settings.periods) if tables.latency else None,
        replicas=_replicas(tables, contents),
        source=source,
    )
    if tables.servers.has_every_row and servers.disk_mb.any():
        require_room(instance, tables.servers.source, tables.contents.source)
    problems.raise_any()
    doubt_twins(tables.servers, "server")
    doubt_twins(tables.contents, "content")
    doubt_sizes(instance, tables.contents.source, tables.servers.source)
    doubt_demand(instance, tables.requests.source, tables.servers.source)
    return instance


def _servers(table: Table) -> Servers:
    servers = Servers(
        name=table.unique_names("server"),
        disk_mb=table["disk_mb"],
        bandwidth_mbps=table["bandwidth_mbps"],
        copy_price=table["copy_price"],
        latitude=table["latitude"],
        longitude=table["longitude"],
    )
    may_serve = (servers.disk_mb != 0) & (servers.bandwidth_mbps != 0)  # once its bad cells are corrected
    if table.has_every_row and not may_serve.any():
        table.source.fault(
            "no server is serving. Give at least one of them both a disk_mb and a bandwidth_mbps above 0.",
            in_header=False,
        )
    return servers


def _contents(tables: Tables, horizon: int) -> Contents:
    table = tables.contents
    first, last = table.periods("first_period", horizon), table.periods("last_period", horizon)
    last = np.where(last == LAST_PERIOD, horizon - 1, last).astype(np.int32)
    table.require_order(first, last)
    return Contents(
        name=table.unique_names("content"),
        size_mb=table["size_mb"],
        origin=table.refer("origin", tables.servers, "server"),
        first_period=first,
        last_period=last,
        keep_origin=table["keep_origin"],
    )


def _requests(tables: Tables, contents: Contents, horizon: int) -> Requests:
    table = tables.requests
    content = table.refer("content", tables.contents, "content")
    period = table.periods("period", horizon)
    # The entry that is appended is for an unknown content, −1.
    first, last = (np.append(ends, -1)[content] for ends in (contents.first_period, contents.last_period))
    table.source.refuse(
        ((period < first) | (period > last)) & (period >= 0) & (first >= 0) & (first <= last),
        lambda row: (
            f"period {period[row]} is outside the life of content {quoted(table['content'][row])}, which is "
            f"periods {first[row]} to {last[row]}. Move the request, or widen that life in "
            f"{tables.contents.source.name}."
        ),
    )
    return Requests(
        name=table.unique_names("request"),
        content=content,
        site=table.refer("site", tables.servers, "server"),
        period=period,
        max_rate_mbps=table["max_rate_mbps"],
        count=table["count"],
        min_rate_mbps=table["min_rate_mbps"],
        access_ms=table["access_ms"],
        max_delay_ms=table["max_delay_ms"],
    )


def _replicas(tables: Tables, contents: Contents) -> Replicas:
    if tables.replicas is None:
        return Replicas(np.empty(0, np.int32), np.empty(0, np.int32))
    content = tables.replicas.refer("content", tables.contents, "content")
    server = tables.replicas.refer("server", tables.servers, "server")
    known = (content >= 0) & (server >= 0)
    content, server = content[known], server[known]
    # A row that repeats another, or the origin, says nothing new.
    _, rows = np.unique(content.astype(np.int64) * len(tables.servers["server"]) + server, return_index=True)
    rows = rows[server[rows] != contents.origin[content[rows]]]
    return Replicas(content[rows], server[rows])
