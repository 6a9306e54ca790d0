"""Building the instance from the aggregated demand, by adding servers, an origin and round trips."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import filterfalse
from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import MS_PER_KM
from popray.common.arrays import Floats
from popray.errors import InputError
from popray.importers.airports import airport_coordinates
from popray.importers.imported import Imported, ImportSummary
from popray.importers.logs.demand.aggregation import AggregatedDemand
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.instance import defaults, locations, prices, rules
from popray.importers.logs.instance.previous_import import PreviousImport
from popray.importers.logs.options import LogOptions
from popray.importers.logs.sites import ORIGIN, SITE_ATTRIBUTES, LogSite, SiteTable
from popray.importers.networks import ImportedNetwork, site_latency_table
from popray.io.instance.files import make_instance
from popray.io.text.names import quoted_list


@dataclass(frozen=True)
class UserInputs:
    """Everything that the user gave besides the logs."""

    options: LogOptions
    site_table: SiteTable  # --sites
    previous: PreviousImport | None  # --like
    network: ImportedNetwork | None  # --latency or --topology
    match: Mapping[str, str] | None  # --match
    sizes: pa.Table | None  # --sizes


def build_instance(
    demand: AggregatedDemand,
    names: list[str],
    own_codes: Mapping[str, str],
    horizon: Horizon,
    inputs: UserInputs,
) -> Imported:
    """`names` lists the servers in the order of `demand.site`, with the origin first.

    `own_codes` has the airport of each site that a vendor names in its own way.
    """
    options, previous = inputs.options, inputs.previous
    servers = [_resolved_site(name, own_codes.get(name, name), inputs) for name in names]
    traffic = np.bincount(demand.site, demand.requests, len(names))
    busiest_first = [servers[site] for site in np.argsort(-traffic, kind="stable") if site > 0]
    is_default_origin = not (servers[0].has_coordinates or options.origin or previous)
    servers[0], host = locations.place_origin(servers[0], options.origin, busiest_first)
    latitude, longitude = np.array([server.coordinates for server in servers]).T

    contents, earlier = demand.contents.names, previous.instance if previous else None
    ms_per_km = earlier.ms_per_km if earlier else MS_PER_KM
    if inputs.network is None:
        outdated, measured = locations.moved_servers(servers, previous)
        latency = locations.latency_table(servers, earlier, outdated, ms_per_km, options.default_rtt)
        guesses = _assumed_distances(servers, previous, outdated, measured, ms_per_km, options.default_rtt)
        summary = ImportSummary(assumed=guesses)
    else:
        beside = {ORIGIN: (host, locations.ORIGIN_EXTRA_MS)} if host else {}
        latency, summary = site_latency_table(
            inputs.network, names, latitude, longitude, match=inputs.match, beside=beside, ms_per_km=ms_per_km
        )
    counts = rules.replica_counts(contents, demand.contents.is_copyable, options.min_replicas, earlier)
    in_money, costs = prices.is_money(options, previous), prices.delay_costs(options, previous, horizon)
    columns, assumed = _server_columns(servers, demand, horizon, latency, counts["min_replicas"], inputs)
    by = f"beside {host}, the busiest site (--origin), " if is_default_origin else ""
    assumed["origin"] = (
        f"a server {by}that keeps every content, with {defaults.format_figure(columns['disk_mb'][0])} MB and "
        f"{defaults.format_figure(columns['bandwidth_mbps'][0])} Mbps"
    )
    assumed |= prices.describe_delay(costs, in_money)
    inherited: dict[str, Any] = {}
    if earlier is not None:
        keeps_prices = not prices.changes_unit(options, previous)
        inherited, sentences = rules.inherited_tables(earlier, contents, horizon.periods, keeps_prices)
        assumed |= sentences

    per_count = np.where(demand.contents.is_group[demand.content], demand.requests / demand.count, 1.0)
    places = {"latitude": latitude, "longitude": longitude}
    instance = make_instance(
        periods=horizon.periods,
        period_seconds=horizon.period_seconds,
        ms_per_km=ms_per_km,
        costs=costs,
        servers={"server": names, **columns}
        | {key: pa.array(x, from_pandas=True) for key, x in places.items()},
        contents={
            "content": contents,
            "size_mb": demand.contents.size_mb,
            "origin": [ORIGIN] * len(contents),
            "keep_origin": [True] * len(contents),
            **counts,
        },
        requests={
            "content": contents.take(demand.content),
            "site": pa.array(names).take(demand.site),
            "period": demand.period,
            "count": demand.count,
            **defaults.rates(
                demand.contents.size_mb[demand.content], horizon, per_count if in_money else None
            ),
            **rules.request_limits(earlier, contents, demand.content, pa.array(names), demand.site),
        },
        latency=latency,
        groups=demand.contents.members,
        **inherited,
    )
    read: dict[str, Any] = {"network": summary.read | {"skipped": summary.skipped}} if inputs.network else {}
    return Imported(instance, read, assumed=summary.assumed | assumed)


def _server_columns(
    servers: list[LogSite],
    demand: AggregatedDemand,
    horizon: Horizon,
    latency: dict[str, Any],
    fewest: Floats,
    inputs: UserInputs,
) -> tuple[dict[str, Floats], dict[str, str]]:
    """The capacities and prices, and a sentence for each default that was used."""
    options, previous = inputs.options, inputs.previous
    in_money = prices.is_money(options, previous)
    listed, assumed_prices = prices.list_prices(servers, options, previous)
    copy_price = prices.default_copy_price(listed["egress_per_gb"], previous) if in_money else None
    sizes, assumed = defaults.size_servers(servers, demand, horizon, latency, options, fewest, copy_price)
    rules.require_room_for_replicas(fewest, demand.contents.size_mb, sizes["disk_mb"])
    prices.require_one_unit(sizes | listed, options, inputs.site_table, in_money)
    return sizes | listed, assumed | assumed_prices


def _resolved_site(name: str, airport: str, inputs: UserInputs) -> LogSite:
    """Each attribute is from `--sites`, or else from the previous import, or else from the airport.

    The previous import's are dropped where a flag overrides them. So are the origin's capacities, because
    they must grow with the demand.
    """
    options, previous = inputs.options, inputs.previous
    flags = {"disk_mb": options.disk, "bandwidth_mbps": options.bandwidth, "copy_price": options.copy_per_mb}
    dropped = {key for key in SITE_ATTRIBUTES if flags.get(key, getattr(options, key, None)) is not None}
    dropped |= {"disk_mb", "bandwidth_mbps"} if name == ORIGIN else set()
    dropped |= {"copy_price"} if prices.changes_unit(options, previous) else set()
    listed, before = inputs.site_table.row_of(name), previous.sites.get(name) if previous else None
    located, values = LogSite(name, *(airport_coordinates(airport) or ())), []
    for key in SITE_ATTRIBUTES:
        known = (
            getattr(source, key) for source in (listed, key not in dropped and before, located) if source
        )
        values.append(next(filterfalse(math.isnan, known), math.nan))
    return LogSite(name, *values)


def _assumed_distances(
    servers: list[LogSite],
    previous: PreviousImport | None,
    outdated: list[str],
    measured: list[str],
    ms_per_km: float,
    default_rtt: float | None,
) -> dict[str, str]:
    """`outdated` and `measured` are the two lists of `locations.moved_servers`."""
    new = [site for site in servers[1:] if not (previous and site.name in previous.sites)]
    assumed = {}
    if measured:
        assumed["moved"] = (
            f"the earlier round trips of {quoted_list(measured)} are kept despite new coordinates, "
            "as they are not estimates (--latency, --topology)"
        )
    if outdated or any(site.has_coordinates for site in new):
        assumed["round trips"] = (
            f"{ms_per_km:g} ms for each km of great circle, and {locations.ORIGIN_EXTRA_MS:g} ms more "
            "to the origin (--latency, --topology)"
        )
    if unlocated := [site.name for site in new if not site.has_coordinates]:
        if len(servers) > 2 and default_rtt is None:
            raise InputError(
                f"no location is known for {quoted_list(unlocated)}, so the round trips would be guesses. "
                "Give --sites a table of site, latitude and longitude, or give the round trips with "
                "--latency, or --default-rtt MS from the origin. If the logs are all one site's, add --site "
                "NAME."
            )
        ms = locations.UNLOCATED_MS if default_rtt is None else default_rtt
        assumed["places"] = (
            f"{ms:g} ms from the origin to {quoted_list(unlocated)}, with no known location (--default-rtt)"
        )
    return assumed
