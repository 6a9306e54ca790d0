"""Disks and bandwidth, sized from the catalogue and the demand so that the family's limit binds."""

import numpy as np

from popray.common.arrays import Floats
from popray.generator.catalogue import ORIGIN, Catalogue
from popray.generator.demand import Demand
from popray.generator.geography import Sites
from popray.generator.settings import Recipe

_ORIGIN_HEADROOM = 1.3  # over the mean demand of the whole network
_LEAST_BANDWIDTH_MBPS = 25  # one client at full speed


def size_disks(recipe: Recipe, catalogue: Catalogue, rng: np.random.Generator) -> Floats:
    spread = 0.5 if recipe.family.is_operator_day else 0.25
    typical = recipe.family.disk_share * catalogue.size_mb.sum()
    if not recipe.family.is_operator_day:  # in a tiny catalogue, still room for any one content
        typical = max(typical, catalogue.size_mb.max() / (1 - spread))
    disk = typical * rng.uniform(1 - spread, 1 + spread, recipe.servers)
    # Room for every content to stay at its origin is what makes each instance feasible.
    return np.ceil(np.maximum(disk, np.bincount(catalogue.origin, catalogue.size_mb, recipe.servers)))


def size_bandwidth(
    recipe: Recipe, sites: Sites, catalogue: Catalogue, demand: Demand, rng: np.random.Generator
) -> Floats:
    demand_mb = np.sum(demand.count * catalogue.size_mb[demand.content])
    demand_mbps = demand_mb * 8 / (recipe.periods * recipe.period_seconds)
    typical = recipe.family.headroom * demand_mbps / recipe.servers
    if recipe.family.is_operator_day:  # an operator buys bandwidth where the traffic is
        bandwidth = typical * sites.traffic
        bandwidth[ORIGIN] = max(typical, _ORIGIN_HEADROOM * demand_mbps)
    else:
        bandwidth = typical * rng.uniform(0.75, 1.25, recipe.servers)
    return np.maximum(_LEAST_BANDWIDTH_MBPS, bandwidth.round())
