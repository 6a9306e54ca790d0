"""A subproblem whose distances come from coordinates. Its arcs are found on the worker."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from popray.common.arrays import Floats, Longs
from popray.pmedian.geometry import distances
from popray.pmedian.sparse_costs import NEAREST_MEDIANS, Clients, SparseCosts, sparse_costs


class PointSubproblem(NamedTuple):
    parts: Longs
    medians: Floats  # [part, 3]
    ring: Floats  # [median, 3] the surrounding medians, which are fixed
    clients: Floats  # [client, 3] the clients of the parts and of the ring
    weight: Floats
    sites: Longs  # the clients that may become medians
    numbers: Longs  # [site] its index among all the problem's points
    metric: int

    def costs(self, max_arcs: float, generator: np.random.Generator) -> tuple[SparseCosts, Longs]:
        clients, nearest_distance = self._clients()
        p, site_distance = len(self.parts), nearest_distance[self.sites]
        # Sample evenly over scales of distance from a median: near sites refine it, and far ones move it.
        order = np.argsort(
            generator.exponential(size=len(site_distance))
            * (site_distance**2 + (0.02 * site_distance.mean()) ** 2)
        )
        weighted = max(1, int(np.count_nonzero(self.weight)))
        count = int(max_arcs / weighted * max(1.0, (p + len(self.ring)) / (NEAREST_MEDIANS + 1)))
        while True:
            sample = np.sort(order[: max(count, 3 * p)])
            sites = np.concatenate([self.medians, self.clients[self.sites[sample]]])
            limit = np.inf if count <= 3 * p else 3 * max_arcs
            if (arcs := sparse_costs(clients, sites, self.metric, limit)) is not None:
                return arcs, sample
            count = len(sample) // 2

    def _clients(self) -> tuple[Clients, Floats]:
        """The clients, and each one's Euclidean distance to its nearest median."""
        points, ring = self.clients, self.ring
        nearest_distance, reach = (
            KDTree(np.concatenate([self.medians, ring])).query(points, [1, NEAREST_MEDIANS])[0].T
        )
        beyond_all = np.full(
            len(points), 2 * np.linalg.norm(np.ptp(np.vstack([points, self.medians]), axis=0))
        )
        outside = KDTree(ring).query(points)[0] if len(ring) else beyond_all
        fallback = self.weight * distances(outside, self.metric)
        radius = np.where(self.weight > 0, np.minimum(reach, outside), 0.0)
        return Clients(points, self.weight, radius, fallback), nearest_distance
