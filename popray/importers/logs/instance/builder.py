"""The instance: the demand, with servers, an origin and round trips around it."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import Costs
from popray.errors import PoprayWarning
from popray.importers.imported import Account, Imported
from popray.importers.logs.demand.aggregation import Demand
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.instance import defaults, locations
from popray.importers.logs.instance.previous_import import Earlier
from popray.importers.logs.options import Options
from popray.importers.logs.sites import ORIGIN, Site, SiteList
from popray.importers.networks import Network, link_sites
from popray.io.instance.files import make_instance
from popray.io.text.names import quoted_list


@dataclass(frozen=True)
class Setting:
    """What the user gave besides the logs."""

    options: Options
    listed: SiteList
    earlier: Earlier | None
    network: Network | None
    match: Mapping[str, str] | None


def build(demand: Demand, names: list[str], horizon: Horizon, setting: Setting) -> Imported:
    """`names` are the servers', the origin first, as `demand.site` numbers them."""
    options, earlier = setting.options, setting.earlier
    servers = [locations.describe_site(name, setting.listed, _carried(name, setting)) for name in names]
    traffic = np.bincount(demand.site, demand.weight, len(names))
    busiest_first = [servers[site] for site in np.argsort(-traffic, kind="stable") if site > 0]
    is_chosen = not (servers[0].is_placed or options.origin or earlier)
    servers[0], host = locations.place_origin(servers[0], options.origin, busiest_first)
    where = {key: np.array([getattr(each, key) for each in servers]) for key in ("latitude", "longitude")}

    ms_per_km = earlier.instance.ms_per_km if earlier else locations.MS_PER_KM
    if setting.network is None:
        latency = locations.round_trips(servers, earlier.instance if earlier else None, ms_per_km)
        account = Account(assumed=_assumed_distances(servers, earlier, ms_per_km))
    else:
        beside = {ORIGIN: (host, locations.BEHIND_MS)} if host else {}
        latency, account = link_sites(
            setting.network, names, **where, match=setting.match, beside=beside, ms_per_km=ms_per_km
        )
    columns, assumed = defaults.size_servers(servers, demand, horizon, latency, options)
    by = f"by {host}, the busiest site (--origin), " if is_chosen else ""
    assumed["origin"] = (
        f"a server {by}that keeps every content, with {defaults.figure(columns['disk_mb'][0])} MB and "
        f"{defaults.figure(columns['bandwidth_mbps'][0])} Mbps"
    )
    assumed["delivery"] = "a request is served within its period, and costs its MB × its round trip in ms"

    contents = pa.array(demand.names, pa.string())
    instance = make_instance(
        periods=horizon.periods,
        period_seconds=horizon.period_seconds,
        ms_per_km=ms_per_km,
        costs=earlier.instance.costs if earlier else Costs(delay=defaults.delay_price(horizon)),
        servers={"server": names} | columns | {key: _with_gaps(values) for key, values in where.items()},
        contents={
            "content": contents,
            "size_mb": demand.size_mb,
            "origin": [ORIGIN] * len(contents),
            "keep_origin": [True] * len(contents),
        },
        requests={
            "content": contents.take(demand.content),
            "site": pa.array(names).take(demand.site),
            "period": demand.period,
            "count": demand.weight,
            **defaults.rates(demand.size_mb[demand.content], horizon),
        },
        latency=latency,
    )
    read: dict[str, Any] = {"network": account.read | {"skipped": account.skipped}} if setting.network else {}
    return Imported(instance, read, assumed=account.assumed | assumed)


def _carried(name: str, setting: Setting) -> Site | None:
    """An earlier server, without what a flag overrules. The origin has to grow with the demand."""
    site = setting.earlier.sites.get(name) if setting.earlier else None
    if site is None:
        return None
    options = setting.options
    flags = {"disk_mb": options.disk, "bandwidth_mbps": options.bandwidth, "copy_price": options.copy_price}
    dropped = [fact for fact, given in flags.items() if given is not None]
    dropped += ["disk_mb", "bandwidth_mbps"] if name == ORIGIN else []
    return replace(site, **dict.fromkeys(dropped, math.nan))  # type: ignore[arg-type]


def _assumed_distances(servers: list[Site], earlier: Earlier | None, ms_per_km: float) -> dict[str, str]:
    new = [site for site in servers[1:] if not (earlier and site.name in earlier.sites)]
    assumed = {}
    if any(site.is_placed for site in new):
        assumed["round trips"] = (
            f"{ms_per_km:g} ms for each km of great circle, and {locations.BEHIND_MS:g} ms more "
            "to the origin (--latency, --topology)"
        )
    if lost := [site.name for site in new if not site.is_placed]:
        assumed["places"] = (
            f"{locations.UNPLACED_MS:g} ms from the origin to {quoted_list(lost)}, in no known place"
        )
        if len(servers) > 2:
            warnings.warn(
                f"no place is known for {quoted_list(lost)}, so the round trips are guesses. Give a --sites file "
                "with the columns site, latitude and longitude, or the round trips with --latency.",
                PoprayWarning,
                stacklevel=2,
            )
    return assumed


def _with_gaps(values: np.ndarray) -> pa.Array:
    return pa.array(values, mask=np.isnan(values))
