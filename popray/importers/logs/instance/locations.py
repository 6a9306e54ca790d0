"""Where the sites and the origin are, and the round trips between them when no network is given."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import EVERY_PERIOD, Instance
from popray.common.geography import great_circle_km, unit_vectors
from popray.errors import InputError
from popray.importers.airports import place_of
from popray.importers.logs.sites import FACTS, Site, SiteList
from popray.io.text.names import quoted

MS_PER_KM = 0.015
BEHIND_MS = 20.0  # so that even the site beside the origin gains from holding a content
UNPLACED_MS = 50.0


def describe_site(name: str, listed: SiteList, earlier: Site | None) -> Site:
    """Each fact is from the user's list, or else the earlier import, or else the airports."""
    row = listed.row_of(name)
    sources = [row, earlier, Site(name, *(place_of(name) or ()))]
    known = ([getattr(source, fact) for source in sources if source] for fact in FACTS)
    return Site(name, *(next((x for x in values if not math.isnan(x)), math.nan) for values in known))


def place_origin(origin: Site, wanted: str | None, busiest_first: list[Site]) -> tuple[Site, str | None]:
    """The origin, and the site that it stands behind, if any."""
    if wanted is None and origin.is_placed:
        same = (site for site in busiest_first if site.place == origin.place)
        return origin, next((site.name for site in same), None)
    if wanted is None:
        host: Site | None = next((site for site in busiest_first if site.is_placed), busiest_first[0])
    else:
        host = next((site for site in busiest_first if site.name.lower() == wanted.lower()), None)
    if host is not None:
        return replace(origin, latitude=host.latitude, longitude=host.longitude), host.name
    latitude, longitude = place_of(str(wanted)) or _coordinates(str(wanted))
    return replace(origin, latitude=latitude, longitude=longitude), None


def round_trips(servers: list[Site], earlier: Instance | None, ms_per_km: float) -> dict[str, Any]:
    """A latency table: the earlier one, and rows for the servers that it lacks. The origin is the first."""
    names = pa.array([server.name for server in servers])
    placed = np.array([server.is_placed for server in servers])
    points = unit_vectors(*np.array([server.place for server in servers]).T)
    source, target = np.triu_indices(len(servers), 1)
    rtt = great_circle_km(points[source], points[target]) * ms_per_km + BEHIND_MS * (source == 0)
    # A site with no place is tied to the origin alone, so its way to the others leads through there.
    wanted = (placed[source] & placed[target]) | (source == 0)
    rtt = np.where(np.isnan(rtt), UNPLACED_MS, rtt.round(3))
    rows = [source, target, rtt, np.full(len(rtt), EVERY_PERIOD)]
    if earlier is not None and (old := earlier.latency) is not None:
        number = {server.name: place for place, server in enumerate(servers)}
        now = np.array([number[name] for name in earlier.servers.name.to_pylist()])
        wanted &= ~(np.isin(source, now) & np.isin(target, now))
        kept = (now[old.source], now[old.target], old.rtt_ms, old.period)
        rows = [np.concatenate([before, new[wanted]]) for before, new in zip(kept, rows, strict=True)]
    else:
        rows = [column[wanted] for column in rows]
    return {
        "source": names.take(rows[0]),
        "target": names.take(rows[1]),
        "rtt_ms": rows[2],
        "period": pa.array(rows[3], mask=rows[3] == EVERY_PERIOD),
    }


def _coordinates(text: str) -> tuple[float, float]:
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
