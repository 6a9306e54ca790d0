"""Rough estimates, from demand and disks alone, of how widely a good plan replicates each content."""

import numpy as np

from popray.cdn.model.instance import Instance
from popray.cdn.model.tolerances import TINY
from popray.common.arrays import Floats


def holder_shares(instance: Instance) -> Floats:
    """[content] the share of the stores that are expected to hold it; above 0.

    In the plane, the best number of replicas grows as (demand per MB) to the power 2/3.
    """
    size = instance.contents.size_mb
    demand = np.bincount(instance.requests.content, instance.requests.count, len(size))
    density = (demand / size) ** (2 / 3)
    density = density / max(density.max(), TINY) + 1e-9
    low, high, disk = 1e-12, 1e12, typical_disk(instance)
    for _ in range(30):
        middle = (low * high) ** 0.5
        fits = size @ np.minimum(1.0, middle * density) < disk
        low, high = (middle, high) if fits else (low, middle)
    return np.minimum(1.0, low * density)


def typical_disk(instance: Instance) -> float:
    """The median disk, without the largest, which is often an origin's."""
    disks = np.sort(instance.servers.disk_mb[instance.servers.disk_mb > 0])
    return float(np.median(disks[: max(1, len(disks) - 1)]))
