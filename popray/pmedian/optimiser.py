"""The subproblem optimiser: Lagrangian relaxation, then annealing and crossover on the best sites."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from popray.common.arrays import Longs
from popray.common.budget import Budget
from popray.common.random_numbers import new_random_state
from popray.pmedian.crossover import crossover
from popray.pmedian.relaxation import VolumeState, relax
from popray.pmedian.sparse_costs import SparseCosts, restrict_sites
from popray.pmedian.swap_search import SwapState, anneal, swap_state

_MAX_MEDIANS = 60  # in a subproblem of the first round


class MedianSubproblem(Protocol):
    @property
    def parts(self) -> Longs: ...

    @property
    def numbers(self) -> Longs:
        """The problem's index of each site that may become a median."""

    def costs(self, max_arcs: float, generator: np.random.Generator) -> tuple[SparseCosts, Longs]:
        """The cost matrix, and the sites sampled for it. Its sites are the p medians, then that sample."""


class MedianChange(NamedTuple):
    parts: Longs
    medians: Longs  # the new medians of those parts, as the problem numbers its sites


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
        if not len(subproblem.numbers) or budget.expired:
            return None
        arcs, sample = subproblem.costs(self.max_arcs, generator)
        solution = swap_state(arcs, np.arange(p))
        before, min_gain = solution.cost, 1e-9 * solution.cost
        if before == 0 or not len(arcs.by_client.cost):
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


FIRST_PASS = Annealing(max_arcs=4e6, anneals=2)  # over the whole problem, from random medians


def subproblem_size(p: int) -> int:
    return p if p <= _MAX_MEDIANS // 2 else min(_MAX_MEDIANS, p // 2)
