"""The dive: a new placement for a whole subproblem, from its Lagrangian relaxation.

Near the best multipliers, each server alternates between a few schedules, so its mean placement is
fractional. The dive pays each cell a bonus for agreeing with its own recent mean, and raises that bonus until
the servers settle. The multipliers keep adjusting, so the undecided servers make up for those that have
decided.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from popray.cdn.flow.thinning import thinned
from popray.cdn.model.costs import copy_rates
from popray.cdn.model.tolerances import SEARCH_TOLERANCE, TINY
from popray.cdn.relaxation.lagrangian import Lagrangian
from popray.cdn.relaxation.requests import join_batches, relax_demand
from popray.cdn.relaxation.servers import RelaxedServers, Schedules
from popray.cdn.relaxation.subgradient import new_iterate, paced_steps, step
from popray.cdn.search.best_response import sweep
from popray.cdn.search.ilsam.optimiser import Ilsam
from popray.cdn.search.lagrangian.content_moves import evict
from popray.cdn.search.schedule import new_workspace
from popray.cdn.search.state import build_search_state
from popray.cdn.solution.merge import Change
from popray.cdn.subproblem.extract import Subproblem
from popray.common.arrays import Flags, Floats
from popray.common.budget import Budget, share_of
from popray.common.by_reference import by_reference
from popray.common.compiled import kernel
from popray.common.random_numbers import new_random_state
from popray.common.team import ALONE, Team

# A step's size is about the share of its value by which a multiplier changes. The first is at the start, the
# second when the bonus begins, and the third at the end.
_STEP_SIZES = 0.35, 0.045, 0.02
_BONUS_BEGINS = 0.25  # the share of the steps in which the multipliers converge without a bonus
_FIRST_BONUS, _LAST_BONUS = 0.007, 1.0  # as a share of a cell's gain
_MEMORY = 0.05  # the mean looks back over this share of the steps,
_LEAST_RATE, _MOST_RATE = 0.05, 0.08  # but the newest step's weight in it stays within these
_COPY_SHARE = 0.03  # of a copy's cost, which counts as part of every cell's gain
# An exact server considers all contents once in so many steps, and otherwise those that it has held of late.
_FULL_EVERY, _HELD_OF_LATE = 8, 0.05
_TYPICAL_SOURCE = 3  # a copy is taken to come from the server of this rank, counting the receiver
_GROUP_SIZE = 8  # contents that a server schedules jointly, in the repair
_DESCENT = Ilsam(work_per_arc=20, least_work=0.0, heat=0.03)


@dataclass(frozen=True)
class Dive:
    """An optimiser: a dive, and then a short descent that mends what the dive left unsettled."""

    steps: int = 200

    def __call__(
        self, subproblem: Subproblem, generator: np.random.Generator, budget: Budget
    ) -> Change | None:
        held = dive(subproblem, generator, round(self.steps * budget.effort**0.5), share_of(budget, 0.7))
        if held is None:
            return None
        return _DESCENT(subproblem, generator, replace(budget, effort=1.0), held)


@by_reference
class _History(NamedTuple):
    mean: Floats  # [content, period, own server] of the recent placements
    scale: Floats  # [content, period, own server] the cell's recent gain from deliveries
    bonus: Floats  # [content, period, own server]
    size: Floats  # [content]
    copy_rate: Floats  # [period, own server]
    disk_price: Floats  # [period, own server]


def dive(
    subproblem: Subproblem, generator: np.random.Generator, steps: int, budget: Budget, team: Team = ALONE
) -> Flags | None:
    """A valid placement for the subproblem. None if there is no time, or the dive's cannot be repaired."""
    if subproblem.held.size == 0 or budget.expired:
        return None
    lagrangian = _relax(subproblem._replace(demand=thinned(subproblem.demand, generator)))
    schedules, servers = lagrangian.schedules, lagrangian.servers
    first = lagrangian.first_prices(subproblem.demand.price.reshape(-1, len(servers.space)).T)
    iterate = new_iterate(
        np.minimum(first * generator.uniform(1, 1.05, len(first)), lagrangian.ranges["high"])
    )
    prices, subgradient = lagrangian.by_rule(iterate.point), lagrangian.by_rule(iterate.subgradient)
    present = _by_content(subproblem.held).astype(np.float64)
    scale, bonuses = np.zeros((2, *present.shape))
    history = _History(present, scale, bonuses, servers.size, servers.copy_rate, prices.disk)
    progress = 0.0
    for taken, (progress, advance) in enumerate(paced_steps(steps, budget)):
        if taken % _FULL_EVERY == 0 or progress < _BONUS_BEGINS / 3:
            lagrangian.candidates[:] = True
        elif taken % _FULL_EVERY == 1 and lagrangian.candidates.size:
            lagrangian.candidates[:] = ((history.mean > _HELD_OF_LATE) | schedules.held).any(axis=1).T
        lagrangian.evaluate_in_threads(prices, subgradient, history.bonus, team)
        step_size = math.exp(np.interp(progress, [0, _BONUS_BEGINS, 1], np.log(_STEP_SIZES)))
        step(iterate, lagrangian.ranges, step_size, taken, 1.0)
        settled = (progress - _BONUS_BEGINS) / (1 - _BONUS_BEGINS)
        bonus = 0.0 if settled < 0 else _FIRST_BONUS * (_LAST_BONUS / _FIRST_BONUS) ** settled
        rate = min(_MOST_RATE, max(_LEAST_RATE, advance / _MEMORY))
        _reinforce(history, schedules, bonus, rate, max(rate, 1 / (taken + 1)))
    if progress < _BONUS_BEGINS:
        return None
    return _repair(
        subproblem, np.ascontiguousarray(schedules.held.transpose(2, 0, 1)), lagrangian.is_exact, generator
    )


def _by_content(cells: Flags) -> Flags:
    return np.ascontiguousarray(cells.transpose(1, 2, 0))


def _relax(subproblem: Subproblem) -> Lagrangian:
    demand, (_, contents, periods) = subproblem.demand, subproblem.held.shape
    places = np.arange(len(demand.servers), dtype=np.int32)
    requests = relax_demand(demand, subproblem.content_of, places, demand.needs["unserved"][:-1])
    held, pinned = _by_content(subproblem.held), _by_content(subproblem.pinned)
    catalogue, space = subproblem.catalogue, np.ascontiguousarray(subproblem.space.T) * (1 + SEARCH_TOLERANCE)
    servers = RelaxedServers(
        size=catalogue["size"].copy(),
        first=catalogue["first"].copy(),
        last=catalogue["last"].copy(),
        needed=subproblem.needed,
        most=subproblem.most,
        required=held & pinned,
        allowed=held | (~pinned & (catalogue["size"][:, None, None] <= space)),
        space=space,
        copy_rate=copy_rates(subproblem.replica_prices, _typical_source_ms(subproblem)),
        holding_rate=subproblem.replica_prices.holding,
        bandwidth=np.ascontiguousarray(demand.capacity.reshape(-1, periods).T),
    )
    return Lagrangian(join_batches([requests], contents), servers)


def _typical_source_ms(subproblem: Subproblem) -> Floats:
    """[period, own server] roughly how far a copy comes from. The relaxation cannot follow who holds what."""
    own, _, periods = subproblem.held.shape
    sources = subproblem.copy_sources.sources[: own * periods]
    if sources.size == 0:
        return np.zeros((periods, own))
    return np.roll(sources["rtt"][:, :_TYPICAL_SOURCE].max(axis=1).reshape(own, periods).T, 1, axis=0)


def _repair(
    subproblem: Subproblem, held: Flags, is_exact: Flags, generator: np.random.Generator
) -> Flags | None:
    """The rules that were only priced may be broken: the number of replicas, and some disks."""
    for content, period in np.argwhere(held.sum(axis=0) < subproblem.needed):
        missing = subproblem.needed[content, period] - held[:, content, period].sum()
        dropped = np.flatnonzero(subproblem.held[:, content, period] > held[:, content, period])
        held[dropped[:missing], content, period] = True
    if subproblem.fits_disks(held) and not subproblem.has_too_many_replicas(held):
        return held
    state = build_search_state(subproblem._replace(held=held), 0.1)
    if not evict(state):
        return None
    if not is_exact.all():  # fill the gaps that eviction leaves
        workspace = new_workspace(len(state.size), held.shape[2], _GROUP_SIZE)
        sweep(state, workspace, new_random_state(generator), len(held), 2 * len(held))
    return state.held


@kernel
def _reinforce(
    history: _History, schedules: Schedules, strength: float, rate: float, scale_rate: float
) -> None:
    """Move the means towards the latest step by these rates, and set the bonuses."""
    for content, size in enumerate(history.size):
        for period in range(len(history.copy_rate)):
            mean, scale = history.mean[content, period], history.scale[content, period]
            bonus, gain = history.bonus[content, period], schedules.gain[content, period]
            held = schedules.held[content, period]
            price = history.disk_price[period]
            copy = history.copy_rate[period]
            for server in range(len(mean)):
                mean[server] += rate * (held[server] - mean[server]) + TINY  # subnormal numbers are slow
                earned = abs(gain[server] - bonus[server] + size * price[server])
                scale[server] += scale_rate * (earned + _COPY_SHARE * size * copy[server] - scale[server])
                bonus[server] = strength * scale[server] * (mean[server] - 0.5)
