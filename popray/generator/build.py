"""The generator's parts, put together."""

import numpy as np
import pyarrow as pa

from popray.cdn.instance import Instance
from popray.formats.instances import make_instance
from popray.generator.capacity import size_bandwidth, size_disks
from popray.generator.catalogue import make_catalogue
from popray.generator.demand import make_demand
from popray.generator.geography import place_sites
from popray.generator.recipe import FAMILIES, Recipe, require_choice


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
    require_choice("family", family, FAMILIES)
    usual = FAMILIES[family]
    return _build(
        Recipe(
            servers=servers,
            seed=seed,
            family=usual,
            contents=usual.contents if contents is None else contents,
            periods=usual.periods if periods is None else periods,
            requests_per_server=usual.requests_per_server
            if requests_per_server is None
            else requests_per_server,
            topology=topology,
            geography=geography,
            latency=usual.latency if latency is None else latency,
        )
    )


def _build(recipe: Recipe) -> Instance:
    # A stream for each part, so that changing one choice leaves the other parts as they were.
    for_sites, for_links, for_catalogue, for_demand, for_capacity = np.random.default_rng(recipe.seed).spawn(
        5
    )
    sites = place_sites(recipe, for_sites)
    catalogue = make_catalogue(recipe, for_catalogue)
    demand = make_demand(recipe, sites, catalogue, for_demand)
    servers, contents = _names("s", recipe.servers), _names("c", recipe.contents)
    latency = None
    if recipe.latency != "coordinates":
        from popray.generator.topology import latency_table  # networkx is slow to load

        latency = latency_table(recipe, sites, servers, for_links)
    return make_instance(
        periods=recipe.periods,
        period_seconds=recipe.period_seconds,
        servers={
            "server": servers,
            "disk_mb": size_disks(recipe, catalogue, for_capacity),
            "bandwidth_mbps": size_bandwidth(recipe, sites, catalogue, demand, for_capacity),
            "latitude": sites.latitude,
            "longitude": sites.longitude,
        },
        contents={
            "content": contents,
            "size_mb": catalogue.size_mb,
            "origin": servers.take(catalogue.origin),
            "first_period": catalogue.first_period,
            "last_period": catalogue.last_period,
            "keep_origin": np.full(recipe.contents, recipe.family.is_operator_day),
        },
        requests=vars(demand) | {"content": contents.take(demand.content), "site": servers.take(demand.site)},
        latency=latency,
    )


def _names(prefix: str, count: int) -> pa.Array:
    return pa.array([f"{prefix}{number}" for number in range(count)])
