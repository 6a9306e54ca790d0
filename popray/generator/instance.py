"""The generator's entry points, which combine sites, contents, demand and capacities into an instance."""

from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import Instance
from popray.generator.capacity import size_bandwidth, size_disks
from popray.generator.catalogue import make_catalogue
from popray.generator.demand import make_demand
from popray.generator.geography import GivenNetwork, Sites, place_sites, sites_at_nodes
from popray.generator.prices import with_prices
from popray.generator.rules import with_rules
from popray.generator.settings import GeneratorSettings
from popray.io.instance.files import make_instance


def generate(
    servers: int,
    *,
    seed: int = 0,
    family: str = "disk",
    contents: int | None = None,
    periods: int | None = None,
    requests_per_server: int | None = None,
    topology: str = "nearest",
    geography: str = "clustered",
    latency: str | None = None,
    bandwidth_factor: float = 1.0,
    bandwidth_region: str = "all",
    prices: bool = False,
    rules: bool = False,
) -> Instance:
    """Generate an instance that always has a valid plan. The same arguments give the same instance.

    `family` sets which constraints bind: "roomy" (none), "disk", "tight" (disk and bandwidth), "flash" (a
    flash crowd) or "catalogue" (a CDN operator's day). An argument left as None takes the family's value.
    `latency` is "varying" or "static" for a table of links on `topology`, or "coordinates" for no table.
    `bandwidth_factor` multiplies the bandwidth of the servers in `bandwidth_region`: "all", or the "east" or
    "west" half. It changes nothing else, so 0.3 makes the same network in an outage.
    `prices` adds prices of storage and egress, and cheap copies at night. `rules` adds numbers of replicas,
    pins, bans, maintenance and limits on delay. Neither changes anything else.
    """
    settings = GeneratorSettings.of(
        family,
        servers=servers,
        seed=seed,
        contents=contents,
        periods=periods,
        requests_per_server=requests_per_server,
        topology=topology,
        geography=geography,
        latency=latency,
        bandwidth_factor=bandwidth_factor,
        bandwidth_region=bandwidth_region,
        prices=prices,
        rules=rules,
    )
    sites_rng, links_rng, *other_rngs, prices_rng, rules_rng = _random_generators(settings)
    sites, names = place_sites(settings, sites_rng), _names("s", servers)
    links = None
    if settings.latency != "coordinates":
        from popray.generator.topology import latency_table  # networkx is slow to load

        links = latency_table(settings, sites, names, links_rng)
    instance = make_instance(**_instance_arguments(settings, sites, names, *other_rngs), latency=links)
    if prices:
        instance = with_prices(instance, sites, prices_rng)
    return with_rules(instance, rules_rng) if rules else instance


def generate_on_network(
    network: GivenNetwork,
    *,
    seed: int = 0,
    family: str = "disk",
    contents: int | None = None,
    periods: int | None = None,
    requests_per_server: int | None = None,
) -> Instance:
    """Like `generate`, but with a server at each node of a given network, except its junctions."""
    nodes = np.flatnonzero(~network.is_junction)
    sizes = {"contents": contents, "periods": periods, "requests_per_server": requests_per_server}
    settings = GeneratorSettings.of(family, servers=len(nodes), seed=seed, **sizes)
    sites_rng, _, *other_rngs, _, _ = _random_generators(settings)
    names = pa.array(network.names, pa.string())
    tables = _instance_arguments(
        settings, sites_at_nodes(network, nodes, sites_rng), names.take(nodes), *other_rngs
    )
    servers = {"server": names, "latitude": network.latitude, "longitude": network.longitude}
    for column in ("disk_mb", "bandwidth_mbps"):
        servers[column] = np.bincount(nodes, tables["servers"][column], len(names))
    for column in ("latitude", "longitude"):
        servers[column] = pa.array(servers[column], from_pandas=True)  # NaN becomes an empty cell
    links = network.links
    latency = {"source": names.take(links.source), "target": names.take(links.target), "rtt_ms": links.rtt_ms}
    tables["servers"] = servers
    return make_instance(**tables, latency=latency)


def _random_generators(settings: GeneratorSettings) -> list[np.random.Generator]:
    """One generator for each part of the instance, so that changing one part leaves the others alone."""
    return np.random.default_rng(settings.seed).spawn(7)


def _instance_arguments(
    settings: GeneratorSettings,
    sites: Sites,
    servers: pa.Array,
    catalogue_rng: np.random.Generator,
    demand_rng: np.random.Generator,
    capacity_rng: np.random.Generator,
) -> dict[str, Any]:
    """The arguments of `make_instance`, except the latency table."""
    catalogue = make_catalogue(settings, catalogue_rng)
    demand = make_demand(settings, sites, catalogue, demand_rng)
    contents = _names("c", settings.contents)
    return {
        "periods": settings.periods,
        "period_seconds": settings.period_seconds,
        "servers": {
            "server": servers,
            "disk_mb": size_disks(settings, catalogue, capacity_rng),
            "bandwidth_mbps": size_bandwidth(settings, sites, catalogue, demand, capacity_rng),
            "latitude": sites.latitude,
            "longitude": sites.longitude,
        },
        "contents": {
            "content": contents,
            "size_mb": catalogue.size_mb,
            "origin": servers.take(catalogue.origin),
            "first_period": catalogue.first_period,
            "last_period": catalogue.last_period,
            "keep_origin": np.full(settings.contents, settings.family.is_operator_day),
        },
        "requests": vars(demand)
        | {"content": contents.take(demand.content), "site": servers.take(demand.site)},
    }


def _names(prefix: str, count: int) -> pa.Array:
    return pa.array([f"{prefix}{number}" for number in range(count)])
