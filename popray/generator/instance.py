"""The generator's parts, put together."""

from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import Instance
from popray.generator.capacity import size_bandwidth, size_disks
from popray.generator.catalogue import make_catalogue
from popray.generator.demand import make_demand
from popray.generator.geography import Ground, Sites, adopt_sites, place_sites
from popray.generator.settings import FAMILIES, Recipe, require_choice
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
) -> Instance:
    """Make an instance that always has a valid plan. The same arguments give the same instance.

    `family` says what binds: "roomy" (nothing), "disk", "tight" (bandwidth too), "flash" (a crowd) or
    "catalogue" (an operator's day). An argument left as None takes the family's value.
    `latency` is "varying" or "static" for a table of links on `topology`, or "coordinates" for no table.
    """
    return _build(
        _recipe(servers, seed, family, contents, periods, requests_per_server, topology, geography, latency)
    )


def generate_on(
    ground: Ground,
    *,
    seed: int = 0,
    family: str = "disk",
    contents: int | None = None,
    periods: int | None = None,
    requests_per_server: int | None = None,
) -> Instance:
    """As `generate`, on a given network."""
    nodes = np.flatnonzero(~ground.is_junction)
    recipe = _recipe(len(nodes), seed, family, contents, periods, requests_per_server)
    for_sites, _, *for_the_rest = _streams(recipe)
    names = pa.array(ground.names, pa.string())
    tables = _fill(recipe, adopt_sites(ground, nodes, for_sites), names.take(nodes), *for_the_rest)
    servers = {"server": names, "latitude": ground.latitude, "longitude": ground.longitude}
    for column in ("disk_mb", "bandwidth_mbps"):
        servers[column] = np.bincount(nodes, tables["servers"][column], len(names))
    for column in ("latitude", "longitude"):
        servers[column] = pa.array(servers[column], from_pandas=True)  # NaN becomes an empty cell
    links = ground.links
    latency = {"source": names.take(links.source), "target": names.take(links.target), "rtt_ms": links.rtt_ms}
    tables["servers"] = servers
    return make_instance(**tables, latency=latency)


def _recipe(
    servers: int,
    seed: int,
    family: str,
    contents: int | None,
    periods: int | None,
    requests_per_server: int | None,
    topology: str = "nearest",
    geography: str = "clustered",
    latency: str | None = None,
) -> Recipe:
    require_choice("family", family, FAMILIES)
    usual = FAMILIES[family]
    return Recipe(
        servers=servers,
        seed=seed,
        family=usual,
        contents=usual.contents if contents is None else contents,
        periods=usual.periods if periods is None else periods,
        requests_per_server=usual.requests_per_server if requests_per_server is None else requests_per_server,
        topology=topology,
        geography=geography,
        latency=usual.latency if latency is None else latency,
    )


def _streams(recipe: Recipe) -> list[np.random.Generator]:
    """One for each part, so that changing one choice leaves the other parts as they were."""
    return np.random.default_rng(recipe.seed).spawn(5)


def _build(recipe: Recipe) -> Instance:
    for_sites, for_links, *for_the_rest = _streams(recipe)
    sites, servers = place_sites(recipe, for_sites), _names("s", recipe.servers)
    latency = None
    if recipe.latency != "coordinates":
        from popray.generator.topology import latency_table  # networkx is slow to load

        latency = latency_table(recipe, sites, servers, for_links)
    return make_instance(**_fill(recipe, sites, servers, *for_the_rest), latency=latency)


def _fill(
    recipe: Recipe,
    sites: Sites,
    servers: pa.Array,
    for_catalogue: np.random.Generator,
    for_demand: np.random.Generator,
    for_capacity: np.random.Generator,
) -> dict[str, Any]:
    """All of an instance but its links."""
    catalogue = make_catalogue(recipe, for_catalogue)
    demand = make_demand(recipe, sites, catalogue, for_demand)
    contents = _names("c", recipe.contents)
    return {
        "periods": recipe.periods,
        "period_seconds": recipe.period_seconds,
        "servers": {
            "server": servers,
            "disk_mb": size_disks(recipe, catalogue, for_capacity),
            "bandwidth_mbps": size_bandwidth(recipe, sites, catalogue, demand, for_capacity),
            "latitude": sites.latitude,
            "longitude": sites.longitude,
        },
        "contents": {
            "content": contents,
            "size_mb": catalogue.size_mb,
            "origin": servers.take(catalogue.origin),
            "first_period": catalogue.first_period,
            "last_period": catalogue.last_period,
            "keep_origin": np.full(recipe.contents, recipe.family.is_operator_day),
        },
        "requests": vars(demand)
        | {"content": contents.take(demand.content), "site": servers.take(demand.site)},
    }


def _names(prefix: str, count: int) -> pa.Array:
    return pa.array([f"{prefix}{number}" for number in range(count)])
