"""Improving some medians: relax, keep the sites that the relaxation favours, anneal, and cross."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from popray.common.arrays import Floats, Longs
from popray.common.budget import Budget
from popray.common.random_numbers import new_random_state
from popray.pmedian.crossing import cross
from popray.pmedian.geometry import distances
from popray.pmedian.offers import Clients, Offers, narrowed, offers_of
from popray.pmedian.relaxation import Relaxation, relax
from popray.pmedian.swaps import Board, anneal, board_of

_REACH = 4  # a client is offered the sites up to its so-manieth nearest median


class Subproblem(NamedTuple):
    parts: Longs
    medians: Floats  # [part, 3]
    ring: Floats  # [median, 3] the medians around them, which stay
    clients: Floats  # [client, 3] of the parts and of the ring
    weight: Floats
    sites: Longs  # the clients that may become medians
    numbers: Longs  # [site] among all points
    metric: int


class Change(NamedTuple):
    parts: Longs
    medians: Longs  # for those parts, as numbers among all points


@dataclass(frozen=True)
class Annealing:
    most_offers: float = 2e6  # beyond that, only a sample of the sites is tried
    steps: int = 300  # of the relaxation
    core: int = 5  # sites for each median that are searched
    anneals: int = 8
    sweeps: int = 60  # in each
    heats: tuple[float, float] = (0.2, 1.0)  # at first, as shares of the typical swap's rise

    def __call__(
        self, subproblem: Subproblem, generator: np.random.Generator, budget: Budget
    ) -> Change | None:
        p, rng = len(subproblem.parts), new_random_state(generator)
        if not len(subproblem.sites) or budget.expired:
            return None
        offers, sample = self._offers(subproblem, generator)
        board = board_of(offers, np.arange(p))
        before, least = board.cost, 1e-9 * board.cost
        if before == 0:
            return None
        anneal(offers, board, 0.0, 0, rng, budget)
        steps, enough = int(self.steps * budget.effort**0.5), board.cost - least
        found = relax(offers, p, board.first_cost, board.second_cost, steps, enough, budget)
        if found.state["bound"][0] < enough:
            board = board_of(offers, self._search(offers, board, found, generator, budget))
            anneal(offers, board, 0.0, 0, rng, budget)
        if board.cost >= before - least:
            return None
        arriving = sample[np.flatnonzero(board.chosen[p:])]
        return Change(subproblem.parts[~board.chosen[:p]], subproblem.numbers[arriving])

    def _offers(self, subproblem: Subproblem, generator: np.random.Generator) -> tuple[Offers, Longs]:
        """Its sites are the medians, and then that sample of the subproblem's."""
        clients, near = _clients(subproblem)
        p, spread = len(subproblem.parts), near[subproblem.sites]
        # As many at each scale of distance from a median: near ones refine it, and far ones move it.
        order = np.argsort(
            generator.exponential(size=len(spread)) * (spread**2 + (0.02 * spread.mean()) ** 2)
        )
        count = int(self.most_offers / len(near) * max(1.0, (p + len(subproblem.ring)) / (_REACH + 1)))
        while True:
            sample = np.sort(order[: max(count, 3 * p)])
            sites = np.concatenate([subproblem.medians, subproblem.clients[subproblem.sites[sample]]])
            most = np.inf if count <= 3 * p else 3 * self.most_offers
            if (offers := offers_of(clients, sites, subproblem.metric, most)) is not None:
                return offers, sample
            count = len(sample) // 2

    def _search(
        self, offers: Offers, board: Board, found: Relaxation, generator: np.random.Generator, budget: Budget
    ) -> Longs:
        p, rng = len(board.medians), new_random_state(generator)
        kept = board.chosen[:-1] | (found.share > 0.02)
        kept[np.argsort(-found.worth, kind="stable")[: self.core * p]] = True
        sites, core, share = np.flatnonzero(kept), narrowed(offers, kept), found.share[kept]
        best = board_of(core, np.searchsorted(sites, board.medians))
        anneal(core, best, 0.0, 0, rng, budget)
        rises = best.rise[~best.chosen & (best.rise > 0)]
        typical, least = np.median(rises) if len(rises) else 0.0, 1e-9 * best.cost
        for turn in range(int(self.anneals * budget.effort**0.5)):
            if budget.expired or best.cost <= found.state["bound"][0] + least:
                break
            favourites = np.argsort(-share * generator.uniform(0.5, 1, len(share)), kind="stable")[:p]
            trial = board_of(core, best.medians if turn % 2 else favourites)
            heat = typical * np.exp(generator.uniform(*np.log(self.heats)))
            anneal(core, trial, heat, int(self.sweeps * budget.effort**0.5), rng, budget)
            best, trial = (trial, best) if trial.cost <= best.cost else (best, trial)
            if (medians := cross(best, trial, least)) is not None:
                best = board_of(core, medians)
        return sites[best.medians]


def _clients(subproblem: Subproblem) -> tuple[Clients, Floats]:
    """And how far each is from its median."""
    points, ring = subproblem.clients, subproblem.ring
    near, reach = KDTree(np.concatenate([subproblem.medians, ring])).query(points, [1, _REACH])[0].T
    beyond_all = np.full(
        len(points), 2 * np.linalg.norm(np.ptp(np.vstack([points, subproblem.medians]), axis=0))
    )
    outside = KDTree(ring).query(points)[0] if len(ring) else beyond_all
    fallback = subproblem.weight * distances(outside, subproblem.metric)
    return Clients(points, subproblem.weight, np.minimum(reach, outside), fallback), near
