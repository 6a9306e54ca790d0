"""Tables joined into an instance: names become row numbers, and each table is tested against the others."""

from typing import NamedTuple

import numpy as np

from popray.cdn.instance import Contents, Instance, Replicas, Requests, Servers
from popray.errors import InputError
from popray.formats.fit import require_room
from popray.formats.links import link_servers, require_coordinates
from popray.formats.names import quoted
from popray.formats.schema import LAST_PERIOD
from popray.formats.settings import Settings
from popray.formats.tables import Table


class Tables(NamedTuple):
    servers: Table
    contents: Table
    requests: Table
    latency: Table | None
    replicas: Table | None


def assemble(settings: Settings, tables: Tables, source: str | None = None) -> Instance:
    servers = _servers(tables.servers)
    contents = _contents(tables, settings.periods)
    if tables.latency is None:
        require_coordinates(tables.servers)
    instance = Instance(
        periods=settings.periods,
        period_seconds=settings.period_seconds,
        ms_per_km=settings.ms_per_km,
        costs=settings.costs,
        servers=servers,
        contents=contents,
        requests=_requests(tables, contents, settings.periods),
        latency=link_servers(tables.latency, tables.servers, settings.periods) if tables.latency else None,
        replicas=_replicas(tables, contents),
        source=source,
    )
    require_room(instance, tables.servers.source, tables.contents.source)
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
    if not servers.serving.any():
        raise InputError(
            f"{table.source}: no server is serving. "
            "Give at least one of them both a disk_mb and a bandwidth_mbps above 0."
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
        origin=table.look_up("origin", tables.servers["server"], tables.servers.source.name),
        first_period=first,
        last_period=last,
        keep_origin=table["keep_origin"],
    )


def _requests(tables: Tables, contents: Contents, horizon: int) -> Requests:
    table = tables.requests
    content = table.look_up("content", contents.name, tables.contents.source.name)
    period = table.periods("period", horizon)
    first, last = contents.first_period[content], contents.last_period[content]
    table.source.refuse(
        (period < first) | (period > last),
        lambda row: (
            f"period {period[row]} is outside the life of content {quoted(table['content'][row])}, which is "
            f"periods {first[row]} to {last[row]}. Move the request, or widen that life in "
            f"{tables.contents.source.name}."
        ),
    )
    return Requests(
        name=table.unique_names("request"),
        content=content,
        site=table.look_up("site", tables.servers["server"], tables.servers.source.name),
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
    names = tables.servers["server"]
    content = tables.replicas.look_up("content", contents.name, tables.contents.source.name)
    server = tables.replicas.look_up("server", names, tables.servers.source.name)
    # A row that repeats another, or the origin, says nothing new.
    _, rows = np.unique(content.astype(np.int64) * len(names) + server, return_index=True)
    rows = rows[server[rows] != contents.origin[content[rows]]]
    return Replicas(content[rows], server[rows])
