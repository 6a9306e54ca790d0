"""p-median as a POPMUSIC problem: a part is a median with its clients."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from popray.common.arrays import Floats, Longs
from popray.common.budget import Budget
from popray.common.precompiling import compile_once
from popray.errors import InputError
from popray.pmedian.geometry import DISTANCES, SPHERE, distances, embed
from popray.pmedian.optimiser import FIRST_PASS, Annealing, MedianChange, subproblem_size
from popray.pmedian.sparse_costs import NEAREST_MEDIANS, Clients, SparseCosts, sparse_costs
from popray.pmedian.validation import require_p, validated_points, validated_weights

_RING = 8  # a subproblem also sees the clients of this many medians nearest to each of its own


class PointSubproblem(NamedTuple):
    """A subproblem whose distances come from coordinates. Its arcs are found on the worker."""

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
        tree = KDTree(np.concatenate([self.medians, ring]))
        nearest_distance, reach = tree.query(points, [1, NEAREST_MEDIANS])[0].T
        beyond_all = 2 * np.linalg.norm(np.ptp(np.vstack([points, self.medians]), axis=0))
        outside = KDTree(ring).query(points)[0] if len(ring) else np.full(len(points), beyond_all)
        fallback = self.weight * distances(outside, self.metric)
        radius = np.where(self.weight > 0, np.minimum(reach, outside), 0.0)
        return Clients(points, self.weight, radius, fallback), nearest_distance


class _MedianSolution(NamedTuple):
    medians: Longs  # [part] its point
    tree: KDTree  # of the medians
    owner: Longs  # [point] its part
    euclidean: Floats  # [point] the distance to its median, between embedded points
    cost: float


class PMedian:
    """Choose `p` of the points to minimise Σ weight × distance to the nearest chosen point.

    `distance` is "planar", "floored" (planar, rounded down) or "sphere", for which a point is a latitude and
    a longitude, and a distance is in km. The first solution comes from one optimisation over all points,
    which `budget` can cut short. With `candidates`, only those points may be chosen, and a median is an index
    among them.
    """

    optimiser, is_safe = Annealing(), True
    _master: _MedianSolution

    def __init__(
        self,
        points: ArrayLike,
        p: int,
        *,
        weights: ArrayLike | None = None,
        distance: str = "planar",
        seed: int = 0,
        budget: Budget | None = None,
        candidates: ArrayLike | None = None,
    ) -> None:
        if distance not in DISTANCES:
            raise InputError(f"distance is {distance!r}. Make it {' or '.join(map(repr, DISTANCES))}.")
        self._metric = DISTANCES.index(distance)
        pairs = validated_points(points, "points", self._metric == SPHERE)
        self._weight, self._clients = validated_weights(weights, len(pairs)), len(pairs)
        # Candidates apart from the clients are points of no weight, which follow them.
        self._first_candidate = 0 if candidates is None else len(pairs)
        if candidates is not None:
            pairs = np.vstack([pairs, validated_points(candidates, "candidates", self._metric == SPHERE)])
            self._weight = np.pad(self._weight, (0, len(pairs) - self._clients))
        require_p(p, len(pairs) - self._first_candidate, "points" if candidates is None else "candidates")
        self._points = embed(pairs, self._metric)
        self.parts, self.r = int(p), subproblem_size(int(p))
        generator = np.random.default_rng([seed, 3])
        self.restore({"medians": self._random_medians(generator)})
        if (change := FIRST_PASS(self.extract(range(p)), generator, budget or Budget())) is not None:
            self.merge(change)

    @property
    def cost(self) -> float:
        return self._master.cost

    @property
    def medians(self) -> Longs:
        """The indices of the chosen points, ascending."""
        return np.sort(self._master.medians) - self._first_candidate

    def assignments(self) -> tuple[Longs, Floats]:
        """For each point, the index of its median and the distance to it."""
        owner, euclidean = self._master.owner[: self._clients], self._master.euclidean[: self._clients]
        return self._master.medians[owner] - self._first_candidate, distances(euclidean, self._metric)

    def nearest(self, seed_part: int, count: int) -> Sequence[int]:
        tree = self._master.tree
        near = np.atleast_1d(tree.query(tree.data[seed_part], min(count, self.parts))[1]).tolist()
        return [seed_part, *(part for part in near if part != seed_part)][:count]

    def extract(self, parts: Sequence[int]) -> PointSubproblem:
        master, own = self._master, np.array(parts, np.int64)
        ring = np.setdiff1d(master.tree.query(master.tree.data[own], min(_RING, self.parts))[1], own)
        clients = np.flatnonzero(self._part_mask(own, ring)[master.owner])
        is_free = (clients >= self._first_candidate) & ~np.isin(clients, master.medians)
        sites = np.flatnonzero(self._part_mask(own)[master.owner[clients]] & is_free)
        medians, around = master.tree.data[own], master.tree.data[ring]
        points, weight = self._points[clients], self._weight[clients]
        return PointSubproblem(own, medians, around, points, weight, sites, clients[sites], self._metric)

    def merge(self, change: MedianChange) -> float:
        master, medians = self._master, self._master.medians.copy()
        medians[change.parts] = change.medians
        if np.isin(np.delete(medians, change.parts), change.medians).any():
            return 0.0
        # By the triangle inequality, a client can move only if its median is replaced, or if a new median is
        # within twice the client's distance of it.
        gap = KDTree(self._points[change.medians]).query(master.tree.data)[0]
        gap[change.parts] = 0.0
        affected = np.flatnonzero(gap[master.owner] <= 2 * master.euclidean)
        tree, owner, euclidean = KDTree(self._points[medians]), master.owner.copy(), master.euclidean.copy()
        euclidean[affected], owner[affected] = tree.query(self._points[affected])
        if (cost := self._total_cost(euclidean)) >= master.cost * (1 - 1e-12):
            return 0.0
        self._master = _MedianSolution(medians, tree, owner, euclidean, cost)
        return master.cost - cost

    def save(self) -> dict[str, np.ndarray]:
        """Includes the assignment, because a point equally far from two medians keeps the one it had."""
        return {"medians": self._master.medians, "owner": self._master.owner}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        medians = np.array(arrays["medians"], np.int64)
        tree = KDTree(self._points[medians])
        euclidean, owner = tree.query(self._points)
        owner = np.array(arrays.get("owner", owner), np.int64)
        if len(medians) != self.parts or len(owner) != len(euclidean):
            raise ValueError("these arrays were saved from another problem")
        self._master = _MedianSolution(medians, tree, owner, euclidean, self._total_cost(euclidean))

    def _total_cost(self, euclidean: Floats) -> float:
        return float(np.sum(self._weight * distances(euclidean, self._metric)))

    def _part_mask(self, *parts: Longs) -> np.ndarray:
        flags = np.zeros(self.parts, np.bool_)
        flags[np.concatenate(parts)] = True
        return flags

    def _random_medians(self, generator: np.random.Generator) -> Longs:
        """Random medians, as in k-means++: in batches, with probability proportional to current cost."""
        sites, weight = self._points[self._first_candidate :], self._weight
        if self._first_candidate:  # a candidate stands for the clients to which it is the nearest
            weight = np.bincount(KDTree(sites).query(self._points)[1], weight, len(sites)).astype(np.float64)
        euclidean, medians = np.full(len(sites), np.ptp(sites) + 1.0), np.empty(0, np.int64)
        while len(medians) < self.parts:
            draw = (weight * euclidean + 1e-100) / generator.exponential(size=len(euclidean))
            draw[medians] = -1.0
            count = min(self.parts - len(medians), 1 + len(medians) // 4)
            new = np.argpartition(-draw, count - 1)[:count]
            euclidean = np.minimum(euclidean, KDTree(sites[new]).query(sites)[0])
            medians = np.append(medians, new)
        return medians + self._first_candidate

    def __repr__(self) -> str:
        candidates = len(self._points) - self._first_candidate
        return f"<PMedian: {self.parts:,} of {candidates:,} points, cost {self.cost:,.2f}>"


def ensure_compiled(notify: Callable[[], object]) -> None:
    compile_once(__name__, [lambda: PMedian(np.random.default_rng(0).random((60, 2)), 6)], notify)
