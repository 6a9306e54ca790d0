"""The passes of the Lagrangian search, for disks that hold so many contents that ILSAM's moves are too small.

With a price on disk, each content can be placed by itself. The multipliers are adjusted until the disks are
about full, and the penalty rises with each pass. At the end, replicas are evicted until every disk fits,
and exchanged so that few gaps are left.
"""

import time
from typing import NamedTuple

import numpy as np

from popray.cdn.model.tolerances import NEGLIGIBLE_COST, SEARCH_TOLERANCE, TINY
from popray.cdn.search.best_response import sweep_until
from popray.cdn.search.exchange import exchange_contents
from popray.cdn.search.lagrangian.bandwidth_prices import new_bandwidth_prices
from popray.cdn.search.lagrangian.content_moves import DiskPrices, evict, improve_contents
from popray.cdn.search.schedule import new_workspace
from popray.cdn.search.state import SearchState
from popray.cdn.subproblem.changes import by_replica
from popray.cdn.subproblem.extract import Subproblem
from popray.common.arrays import Flags, Floats, Ints
from popray.common.budget import Budget, share_of
from popray.common.random_numbers import new_random_state

MANY_CONTENTS = 16  # on a disk
# A penalty of x makes a price rise by x times its multiplier when one more whole disk or link is used.
_LAST_PENALTY, _BANDWIDTH_PENALTY = 15.0, 2.0
_MULTIPLIER_STEP = 0.2  # the share of a price's rise that passes into its multiplier
_PASSES_SHARE = 0.85  # of the time
_EXCHANGE_PRICES = 0.5, 0.0  # in each sweep of exchanges, as a share of the price of disk
_BATCHES = 8  # in a pass; the multipliers are updated after each


class PassSettings(NamedTuple):
    passes: int
    penalty: float  # on disk, in the first pass
    move_rate: float = 0.1  # moves in a pass, for each replica and period
    heavy: float | None = None  # keep any replica that sends this share of a congested port's capacity


def holds_many_contents(held: Flags, pinned: Flags) -> bool:
    return held.size > 0 and bool((held > pinned).sum(axis=1).max(axis=1).mean() > MANY_CONTENTS)


def lagrangian_search(
    subproblem: Subproblem,
    state: SearchState,
    generator: np.random.Generator,
    settings: PassSettings,
    budget: Budget,
) -> bool:
    """Move the search state to a new placement, and return whether that fits the disks.

    If time is short, passes are left out from the middle, so that the last still has the highest penalty.
    """
    servers, contents, periods = state.held.shape
    workspace, rng, near = new_workspace(contents, periods, 8), new_random_state(generator), _near(subproblem)
    if settings.heavy is not None:
        state.pinned.reshape(state.held.shape)[_heavy(subproblem, settings.heavy)] = True
    base = _first_disk_prices(state, subproblem.space)
    scale = (base + 0.2 * base.mean() + NEGLIGIBLE_COST) / np.maximum(
        subproblem.space, 1e-3 * state.size.min()
    )
    bandwidth_prices = new_bandwidth_prices(subproblem, state, _BANDWIDTH_PENALTY)
    penalties = np.geomspace(settings.penalty, _LAST_PENALTY, settings.passes)
    passing = share_of(budget, _PASSES_SHARE)
    while len(penalties) > 0:
        disk_prices, began = DiskPrices(base, penalties[0] * scale), time.monotonic()
        for batch in np.array_split(generator.permutation(contents).astype(np.int32), _BATCHES):
            if passing.expired:
                break
            improve_contents(
                state, workspace, disk_prices, bandwidth_prices, near, rng, batch, settings.move_rate
            )
            np.maximum(0.0, base - _MULTIPLIER_STEP * disk_prices.slope * state.free, out=base)
            fall = _MULTIPLIER_STEP * bandwidth_prices.slope * bandwidth_prices.spare
            np.maximum(0.0, bandwidth_prices.base - fall, out=bandwidth_prices.base)
        now = time.monotonic()
        affordable = int(np.clip(passing.seconds_left / max(now - began, TINY) - 0.3, 0, len(penalties) - 1))
        penalties = np.geomspace(penalties[0], _LAST_PENALTY, affordable + 1)[1:]
    if not evict(state):
        return False
    sweep_until(state, workspace, rng, 2, budget)
    for share in _EXCHANGE_PRICES:
        order = generator.permutation(servers).astype(np.int32)
        exchange_contents(state, workspace, rng, subproblem.neighbours, order, share * base, budget)
    return True


def _heavy(subproblem: Subproblem, share: float) -> Flags:
    """Replicas that carry much of a congested port. At its price they wrongly seem useless."""
    demand, (servers, _, periods) = subproblem.demand, subproblem.held.shape
    price, capacity = (
        by_port.reshape(-1, 1, periods)[:servers] for by_port in (demand.price, demand.capacity)
    )
    return (by_replica(subproblem, demand.arcs["flow"]) > share * capacity) & (price > 0)


def _near(subproblem: Subproblem) -> Ints:
    """A row for each server, itself and then its neighbours, and a last row of all servers; −1 pads."""
    servers, count = subproblem.neighbours.shape
    near = np.full((servers + 1, max(servers, count + 1)), -1, np.int32)
    near[:-1, 0] = near[-1, :servers] = np.arange(servers)
    near[:-1, 1 : count + 1] = subproblem.neighbours
    return near


def _first_disk_prices(state: SearchState, space: Floats) -> Floats:
    """For each server and period, the gain per MB of the first content that would not fit."""
    disk_prices, gains = np.zeros_like(space), state.gain[:-1].reshape(state.held.shape)
    pinned = state.pinned.reshape(state.held.shape)
    for server, held in enumerate(state.held):
        density = gains[server] / state.size[:, None] - 0.3 * state.replica_prices.copy[server].mean()
        density -= state.replica_prices.holding[server]
        density[pinned[server]] = np.where(held, np.inf, -np.inf)[pinned[server]]
        order = np.argsort(-density, axis=0)
        fitting = (np.cumsum(state.size[order], axis=0) <= space[server] * (1 + SEARCH_TOLERANCE)).sum(axis=0)
        period = np.flatnonzero(fitting < len(order))
        disk_prices[server, period] = density[order[fitting[period], period], period]
    return np.nan_to_num(disk_prices, posinf=0.0).clip(0.0)
