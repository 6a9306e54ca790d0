"""Building the instance from the aggregated demand, by adding servers, an origin and round trips."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import MS_PER_KM
from popray.common.arrays import Floats
from popray.errors import InputError
from popray.importers.imported import Imported, ImportSummary
from popray.importers.logs.demand.aggregation import AggregatedDemand
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.instance import defaults, locations, prices, rules
from popray.importers.logs.instance.previous_import import PreviousImport
from popray.importers.logs.options import LogOptions
from popray.importers.logs.sites import ORIGIN, LogSite, SiteTable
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
    servers = [
        locations.resolve_site(
            name, own_codes.get(name, name), inputs.site_table, _inherited_site(name, inputs)
        )
        for name in names
    ]
    traffic = np.bincount(demand.site, demand.requests, len(names))
    busiest_first = [servers[site] for site in np.argsort(-traffic, kind="stable") if site > 0]
    is_default_origin = not (servers[0].has_coordinates or options.origin or previous)
    servers[0], host = locations.place_origin(servers[0], options.origin, busiest_first)
    coordinates = {
        key: np.array([getattr(each, key) for each in servers]) for key in ("latitude", "longitude")
    }

    ms_per_km = previous.instance.ms_per_km if previous else MS_PER_KM
    if inputs.network is None:
        outdated, measured = locations.moved_servers(servers, previous)
        latency = locations.latency_table(
            servers, previous.instance if previous else None, outdated, ms_per_km, options.default_rtt
        )
        summary = ImportSummary(
            assumed=_assumed_distances(servers, previous, outdated, measured, ms_per_km, options.default_rtt)
        )
    else:
        beside = {ORIGIN: (host, locations.ORIGIN_EXTRA_MS)} if host else {}
        latency, summary = site_latency_table(
            inputs.network, names, **coordinates, match=inputs.match, beside=beside, ms_per_km=ms_per_km
        )
    contents, earlier = demand.contents.names, previous.instance if previous else None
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
    instance = make_instance(
        periods=horizon.periods,
        period_seconds=horizon.period_seconds,
        ms_per_km=ms_per_km,
        costs=costs,
        servers={"server": names}
        | columns
        | {key: _nan_as_null(values) for key, values in coordinates.items()},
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
    min_replicas: Floats,
    inputs: UserInputs,
) -> tuple[dict[str, Floats], dict[str, str]]:
    """The capacities and prices, and a sentence for each default that was used."""
    options, previous = inputs.options, inputs.previous
    in_money = prices.is_money(options, previous)
    listed, assumed_prices = prices.list_prices(servers, options, previous)
    copy_price = prices.default_copy_price(listed["egress_per_gb"], previous) if in_money else None
    sizes, assumed = defaults.size_servers(
        servers, demand, horizon, latency, options, min_replicas, copy_price
    )
    rules.require_room_for_replicas(min_replicas, demand.contents.size_mb, sizes["disk_mb"])
    prices.require_one_unit(sizes | listed, options, inputs.site_table, in_money)
    return sizes | listed, assumed | assumed_prices


def _inherited_site(name: str, inputs: UserInputs) -> LogSite | None:
    """The previous import's server, without the attributes that a flag overrides.

    The origin also loses its capacities, because they must grow with the demand.
    """
    site = inputs.previous.sites.get(name) if inputs.previous else None
    if site is None:
        return None
    options = inputs.options
    flags = {
        "disk_mb": options.disk,
        "bandwidth_mbps": options.bandwidth,
        "copy_price": options.copy_per_mb,
        "storage_per_gb_month": options.storage_per_gb_month,
        "egress_per_gb": options.egress_per_gb,
    }
    dropped = [attribute for attribute, given in flags.items() if given is not None]
    dropped += ["disk_mb", "bandwidth_mbps"] if name == ORIGIN else []
    dropped += ["copy_price"] if prices.changes_unit(options, inputs.previous) else []
    return replace(site, **dict.fromkeys(dropped, math.nan))  # type: ignore[arg-type]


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
                f"no location is known for {quoted_list(unlocated)}, so the round trips would be guesses. Give "
                "--sites a table with the columns site, latitude and longitude, or give the round trips with "
                "--latency, or --default-rtt MS from the origin. If the logs are all one site's, add --site NAME."
            )
        ms = locations.UNLOCATED_MS if default_rtt is None else default_rtt
        assumed["places"] = (
            f"{ms:g} ms from the origin to {quoted_list(unlocated)}, with no known location (--default-rtt)"
        )
    return assumed


def _nan_as_null(values: np.ndarray) -> pa.Array:
    return pa.array(values, mask=np.isnan(values))
