"""The coordinates of the sites and the origin, and the round trips between them if no network is given."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import EVERY_PERIOD, Instance
from popray.common.arrays import Flags, Floats, Ints, Longs
from popray.common.geography import great_circle_km, unit_vectors
from popray.errors import InputError
from popray.importers.airports import airport_coordinates
from popray.importers.logs.instance.previous_import import PreviousImport
from popray.importers.logs.sites import ORIGIN, SITE_ATTRIBUTES, LogSite, SiteTable
from popray.io.text.names import quoted

ORIGIN_EXTRA_MS = 20.0  # added to reach the origin, so that even the site beside it gains from a copy
UNLOCATED_MS = (
    50.0  # from the origin to the only site, if it has no coordinates: any value gives the same plan
)
_ROUNDING_MS = 0.002


def resolve_site(name: str, airport: str, site_table: SiteTable, previous: LogSite | None) -> LogSite:
    """Take each attribute from `--sites`, or else from the previous import, or else from the airport."""
    row = site_table.row_of(name)
    sources = [row, previous, LogSite(name, *(airport_coordinates(airport) or ()))]
    known = ([getattr(source, attribute) for source in sources if source] for attribute in SITE_ATTRIBUTES)
    return LogSite(name, *(next((x for x in values if not math.isnan(x)), math.nan) for values in known))


def place_origin(
    origin: LogSite, requested: str | None, busiest_first: list[LogSite]
) -> tuple[LogSite, str | None]:
    """Return the origin with its coordinates, and the name of the site that it is beside, if any."""
    if requested is None and origin.has_coordinates:
        same = (site for site in busiest_first if site.coordinates == origin.coordinates)
        return origin, next((site.name for site in same), None)
    if requested is None:
        host: LogSite | None = next(
            (site for site in busiest_first if site.has_coordinates), busiest_first[0]
        )
    else:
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
    rows = [source, target, rtt, np.full(len(rtt), EVERY_PERIOD)]
    if previous is not None and (old := previous.latency) is not None:
        number = {server.name: index for index, server in enumerate(servers)}
        new_number = np.array([number[name] for name in previous.servers.name.to_pylist()])
        unchanged = np.setdiff1d(new_number, [number[name] for name in outdated])
        wanted &= ~(np.isin(source, unchanged) & np.isin(target, unchanged))
        earlier: tuple[np.ndarray, ...] = (
            new_number[old.source],
            new_number[old.target],
            old.rtt_ms,
            old.period,
        )
        kept = np.isin(earlier[0], unchanged) & np.isin(earlier[1], unchanged)
        rows = [
            np.concatenate([before[kept], new[wanted]]) for before, new in zip(earlier, rows, strict=True)
        ]
    else:
        rows = [column[wanted] for column in rows]
    return {
        "source": names.take(rows[0]),
        "target": names.take(rows[1]),
        "rtt_ms": rows[2],
        "period": pa.array(rows[3], mask=rows[3] == EVERY_PERIOD),
    }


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
