"""The subproblem optimiser: Lagrangian relaxation, then annealing and crossover on the best sites."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from popray.common.arrays import Floats, Longs
from popray.common.budget import Budget
from popray.common.random_numbers import new_random_state
from popray.pmedian.crossover import crossover
from popray.pmedian.geometry import distances
from popray.pmedian.relaxation import VolumeState, relax
from popray.pmedian.sparse_costs import Clients, SparseCosts, restrict_sites, sparse_costs
from popray.pmedian.swap_search import SwapState, anneal, swap_state

_NEAREST_MEDIANS = 4  # a client has arcs to the sites no farther than its 4th nearest median


class MedianSubproblem(NamedTuple):
    parts: Longs
    medians: Floats  # [part, 3]
    ring: Floats  # [median, 3] the surrounding medians, which are fixed
    clients: Floats  # [client, 3] the clients of the parts and of the ring
    weight: Floats
    sites: Longs  # the clients that may become medians
    numbers: Longs  # [site] its index among all the problem's points
    metric: int


class MedianChange(NamedTuple):
    parts: Longs
    medians: Longs  # the new medians of those parts, as indices among all points


@dataclass(frozen=True)
class Annealing:
    max_arcs: float = 2e6  # above this, only a sample of the sites is tried
    relaxation_steps: int = 300  # iterations of the volume algorithm
    core_size: int = 5  # the annealing searches this many sites for each median
    anneals: int = 8
    sweeps: int = 60  # in each annealing run
    # The range of initial temperatures, relative to the median cost increase of a swap.
    temperatures: tuple[float, float] = (0.2, 1.0)

    def __call__(
        self, subproblem: MedianSubproblem, generator: np.random.Generator, budget: Budget
    ) -> MedianChange | None:
        p, rng = len(subproblem.parts), new_random_state(generator)
        if not len(subproblem.sites) or budget.expired:
            return None
        arcs, sample = self._sparse_costs(subproblem, generator)
        solution = swap_state(arcs, np.arange(p))
        before, min_gain = solution.cost, 1e-9 * solution.cost
        if before == 0:
            return None
        anneal(arcs, solution, 0.0, 0, rng, budget)
        steps, cutoff = int(self.relaxation_steps * budget.effort**0.5), solution.cost - min_gain
        relaxation = relax(arcs, p, solution.first_cost, solution.second_cost, steps, cutoff, budget)
        if relaxation.state["bound"][0] < cutoff:
            solution = swap_state(arcs, self._search(arcs, solution, relaxation, generator, budget))
            anneal(arcs, solution, 0.0, 0, rng, budget)
        if solution.cost >= before - min_gain:
            return None
        entering = sample[np.flatnonzero(solution.chosen[p:])]
        return MedianChange(subproblem.parts[~solution.chosen[:p]], subproblem.numbers[entering])

    def _sparse_costs(
        self, subproblem: MedianSubproblem, generator: np.random.Generator
    ) -> tuple[SparseCosts, Longs]:
        """The cost matrix, and the sites sampled for it. Its sites are the p medians, then that sample."""
        clients, nearest_distance = _clients(subproblem)
        p, site_distance = len(subproblem.parts), nearest_distance[subproblem.sites]
        # Sample evenly over scales of distance from a median: near sites refine it, and far ones move it.
        order = np.argsort(
            generator.exponential(size=len(site_distance))
            * (site_distance**2 + (0.02 * site_distance.mean()) ** 2)
        )
        count = int(
            self.max_arcs
            / len(nearest_distance)
            * max(1.0, (p + len(subproblem.ring)) / (_NEAREST_MEDIANS + 1))
        )
        while True:
            sample = np.sort(order[: max(count, 3 * p)])
            sites = np.concatenate([subproblem.medians, subproblem.clients[subproblem.sites[sample]]])
            limit = np.inf if count <= 3 * p else 3 * self.max_arcs
            if (arcs := sparse_costs(clients, sites, subproblem.metric, limit)) is not None:
                return arcs, sample
            count = len(sample) // 2

    def _search(
        self,
        arcs: SparseCosts,
        solution: SwapState,
        relaxation: VolumeState,
        generator: np.random.Generator,
        budget: Budget,
    ) -> Longs:
        """Anneal repeatedly on a core of promising sites, crossing each result with the best so far."""
        p, rng = len(solution.medians), new_random_state(generator)
        kept = solution.chosen[:-1] | (relaxation.frequency > 0.02)
        kept[np.argsort(-relaxation.savings, kind="stable")[: self.core_size * p]] = True
        sites, core, frequency = np.flatnonzero(kept), restrict_sites(arcs, kept), relaxation.frequency[kept]
        best = swap_state(core, np.searchsorted(sites, solution.medians))
        anneal(core, best, 0.0, 0, rng, budget)
        increases = best.cost_change[~best.chosen & (best.cost_change > 0)]
        typical_increase, min_gain = np.median(increases) if len(increases) else 0.0, 1e-9 * best.cost
        for attempt in range(int(self.anneals * budget.effort**0.5)):
            if budget.expired or best.cost <= relaxation.state["bound"][0] + min_gain:
                break
            noise = generator.uniform(0.5, 1, len(frequency))
            most_frequent = np.argsort(-frequency * noise, kind="stable")[:p]
            trial = swap_state(core, best.medians if attempt % 2 else most_frequent)
            temperature = typical_increase * np.exp(generator.uniform(*np.log(self.temperatures)))
            anneal(core, trial, temperature, int(self.sweeps * budget.effort**0.5), rng, budget)
            best, trial = (trial, best) if trial.cost <= best.cost else (best, trial)
            if (medians := crossover(best, trial, min_gain)) is not None:
                best = swap_state(core, medians)
        return sites[best.medians]


def _clients(subproblem: MedianSubproblem) -> tuple[Clients, Floats]:
    """The subproblem's clients, and each one's Euclidean distance to its nearest median."""
    points, ring = subproblem.clients, subproblem.ring
    nearest_distance, reach = (
        KDTree(np.concatenate([subproblem.medians, ring])).query(points, [1, _NEAREST_MEDIANS])[0].T
    )
    beyond_all = np.full(
        len(points), 2 * np.linalg.norm(np.ptp(np.vstack([points, subproblem.medians]), axis=0))
    )
    outside = KDTree(ring).query(points)[0] if len(ring) else beyond_all
    fallback = subproblem.weight * distances(outside, subproblem.metric)
    return Clients(points, subproblem.weight, np.minimum(reach, outside), fallback), nearest_distance
