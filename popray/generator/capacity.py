"""Disk sizes and bandwidths, scaled to the catalogue and the demand so that the family's constraint binds."""

import numpy as np

from popray.common.arrays import Floats
from popray.generator.catalogue import ORIGIN, Catalogue
from popray.generator.demand import RequestColumns
from popray.generator.geography import Sites
from popray.generator.settings import GeneratorSettings

_ORIGIN_HEADROOM = 1.3  # the origin's bandwidth ÷ the whole network's mean demand
_MIN_BANDWIDTH_MBPS = 25  # one client at full speed


def size_disks(settings: GeneratorSettings, catalogue: Catalogue, rng: np.random.Generator) -> Floats:
    spread = 0.5 if settings.family.is_operator_day else 0.25
    typical = settings.family.disk_share * catalogue.size_mb.sum()
    if not settings.family.is_operator_day:  # even with few contents, every disk fits the largest
        typical = max(typical, catalogue.size_mb.max() / (1 - spread))
    disk = typical * rng.uniform(1 - spread, 1 + spread, settings.servers)
    # Every content fits at its origin, which guarantees that the instance is feasible.
    return np.ceil(np.maximum(disk, np.bincount(catalogue.origin, catalogue.size_mb, settings.servers)))


def size_bandwidth(
    settings: GeneratorSettings,
    sites: Sites,
    catalogue: Catalogue,
    demand: RequestColumns,
    rng: np.random.Generator,
) -> Floats:
    demand_mb = np.sum(demand.count * catalogue.size_mb[demand.content])
    demand_mbps = demand_mb * 8 / (settings.periods * settings.period_seconds)
    typical = settings.family.headroom * demand_mbps / settings.servers
    if settings.family.is_operator_day:  # an operator buys bandwidth where the traffic is
        bandwidth = typical * sites.traffic
        bandwidth[ORIGIN] = max(typical, _ORIGIN_HEADROOM * demand_mbps)
    else:
        bandwidth = typical * rng.uniform(0.75, 1.25, settings.servers)
    is_east = sites.longitude > np.median(sites.longitude)
    in_region = {"all": np.ones_like(is_east), "east": is_east, "west": ~is_east}[settings.bandwidth_region]
    factor = np.where(in_region, settings.bandwidth_factor, 1.0)
    return factor * np.maximum(_MIN_BANDWIDTH_MBPS, bandwidth.round())
