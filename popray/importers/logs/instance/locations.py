"""The coordinates of the sites and the origin, and the round trips between them if no network is given."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.cdn.model.instance import EVERY_PERIOD, Instance
from popray.common.arrays import Flags, Floats, Ints, Longs
from popray.common.geography import great_circle_km, unit_vectors
from popray.errors import InputError
from popray.importers.airports import airport_coordinates
from popray.importers.logs.instance.previous_import import PreviousImport
from popray.importers.logs.sites import ORIGIN, LogSite
from popray.io.text.names import quoted

ORIGIN_EXTRA_MS = 20.0  # added to reach the origin, so that even the site beside it gains from a copy
UNLOCATED_MS = 50.0  # from the origin to the only site, if it has no coordinates
_ROUNDING_MS = 0.002


def place_origin(
    origin: LogSite, requested: str | None, busiest_first: list[LogSite]
) -> tuple[LogSite, str | None]:
    """Return the origin with its coordinates, and the name of the site that it is beside, if any."""
    if requested is None and origin.has_coordinates:
        same = (site for site in busiest_first if site.coordinates == origin.coordinates)
        return origin, next((site.name for site in same), None)
    host: LogSite | None = max(busiest_first, key=lambda site: site.has_coordinates)
    if requested is not None:
        host = next((site for site in busiest_first if site.name.lower() == requested.lower()), None)
    if host is not None:
        return replace(origin, latitude=host.latitude, longitude=host.longitude), host.name
    latitude, longitude = airport_coordinates(str(requested)) or _parse_coordinates(str(requested))
    return replace(origin, latitude=latitude, longitude=longitude), None


def moved_servers(servers: list[LogSite], previous: PreviousImport | None) -> tuple[list[str], list[str]]:
    """The earlier import's servers that have new coordinates, as two lists of names.

    Those in the first had only round trips that follow from the old coordinates. Those in the second had
    others, which were measured or edited, and so are worth more than a new estimate.
    """
    if previous is None or (old := previous.instance.latency) is None:
        return [], []
    before = list(previous.sites.values())
    is_origin = np.array([site.name == ORIGIN for site in before])
    estimate = _estimated_ms(before, old.source, old.target, is_origin, previous.instance.ms_per_km)
    is_given = (abs(old.rtt_ms - estimate) > _ROUNDING_MS) | (old.period != EVERY_PERIOD)
    has_given = {before[end].name for end in np.union1d(old.source[is_given], old.target[is_given])}
    moved = [
        site.name
        for site in servers
        if site.name in previous.sites
        and not np.allclose(site.coordinates, previous.sites[site.name].coordinates, 0, equal_nan=True)
    ]
    return [name for name in moved if name not in has_given], [name for name in moved if name in has_given]


def latency_table(
    servers: list[LogSite],
    previous: Instance | None,
    outdated: list[str],
    ms_per_km: float,
    default_rtt: float | None,
) -> dict[str, Any]:
    """The previous latency table, if any, with new rows for the servers that are new or `outdated`.

    The origin is `servers[0]`.
    """
    names = pa.array([server.name for server in servers])
    is_located = np.array([server.has_coordinates for server in servers])
    source, target = np.triu_indices(len(servers), 1)
    rtt = _estimated_ms(servers, source, target, np.arange(len(servers)) == 0, ms_per_km)
    if default_rtt is not None:
        rtt[~(is_located[source] & is_located[target])] = default_rtt
    # A site with no coordinates is linked only to the origin, and reaches the others through it.
    wanted = (is_located[source] & is_located[target]) | (source == 0)
    rows = np.array([source, target, rtt, np.full(len(rtt), EVERY_PERIOD)])
    if previous is not None and (old := previous.latency) is not None:
        number = pc.index_in(previous.servers.name, names).to_numpy()
        unchanged = number[~np.isin(previous.servers.name.to_pylist(), outdated)]
        rows = np.hstack([[number[old.source], number[old.target], old.rtt_ms, old.period], rows])
        is_unchanged, count = np.isin(rows[0], unchanged) & np.isin(rows[1], unchanged), len(old.rtt_ms)
        wanted = np.append(is_unchanged[:count], wanted & ~is_unchanged[count:])
    source, target, period = rows[[0, 1, 3]][:, wanted].astype(np.int64)
    ends = {"source": names.take(source), "target": names.take(target)}
    return ends | {"rtt_ms": rows[2, wanted], "period": pa.array(period, mask=period == EVERY_PERIOD)}


def _estimated_ms(
    servers: list[LogSite], source: Ints | Longs, target: Ints | Longs, is_origin: Flags, ms_per_km: float
) -> Floats:
    points = unit_vectors(*np.array([server.coordinates for server in servers]).T)
    extra_ms = ORIGIN_EXTRA_MS * (is_origin[source] | is_origin[target])
    rtt = great_circle_km(points[source], points[target]) * ms_per_km + extra_ms
    return np.where(np.isnan(rtt), UNLOCATED_MS, rtt.round(3))


def _parse_coordinates(text: str) -> tuple[float, float]:
    try:
        latitude, longitude = map(float, text.split(","))
    except ValueError:
        latitude = longitude = math.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise InputError(
            f"origin (--origin) is {quoted(text)}. Give one of the log's sites, an airport code such as IAD, "
            "or a latitude and longitude such as 38.9,-77.4."
        )
    return latitude, longitude
