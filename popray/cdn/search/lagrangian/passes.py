"""The market, for when a disk holds many contents and a move on a few of them is too small.

Disks are let for rent, which frees each content to be placed by itself. The rent is steered until the
disks are about full, and gets steeper with each pass; at the end, whatever sticks out is evicted.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from popray.cdn.search.best_response import sweep
from popray.cdn.search.lagrangian.bandwidth_prices import new_tolls
from popray.cdn.search.lagrangian.content_moves import Rents, bargain, evict
from popray.cdn.search.schedule import new_desk
from popray.cdn.search.state import Board
from popray.cdn.subproblem.changes import by_replica
from popray.cdn.subproblem.extract import Subproblem
from popray.common.arrays import Flags, Floats, Ints
from popray.common.budget import Budget
from popray.common.random_numbers import new_random_state

_MANY = 16  # contents on a disk
# A steepness is how many times its base a price rises by, when a whole disk or link more is used.
_STEEPEST, _TOLL_STEEPNESS = 15.0, 2.0
_STEERING = 0.2  # the share of a price's rise that passes into its base
_BATCHES = 8  # in a pass; the rent is steered after each


class Terms(NamedTuple):
    passes: int
    steepness: float  # of the rent, in the first pass
    zeal: float = 0.1  # moves in a pass, for each replica and period
    heavy: float = math.inf  # a replica that sends this share of a priced port's MB stays


def is_fine_grained(held: Flags, pinned: Flags) -> bool:
    return held.size > 0 and bool((held > pinned).sum(axis=1).max(axis=1).mean() > _MANY)


def trade(
    subproblem: Subproblem,
    board: Board,
    generator: np.random.Generator,
    terms: Terms,
    budget: Budget,
) -> bool:
    """Move the board to a new placement, and say whether that fits the disks.

    Passes that would end after the deadline are left out from the middle: the last is the steepest.
    """
    servers, contents, periods = board.held.shape
    desk, rng, near = new_desk(contents, periods, 8), new_random_state(generator), _near(subproblem)
    if terms.heavy < math.inf:
        board.pinned.reshape(board.held.shape)[_heavy(subproblem, terms.heavy)] = True
    base = _clearing_rents(board, subproblem.space)
    scale = (base + 0.2 * base.mean() + 1e-9) / np.maximum(subproblem.space, 1e-3 * board.size.min())
    tolls = new_tolls(subproblem, board, _TOLL_STEEPNESS)
    steeps = np.geomspace(terms.steepness, _STEEPEST, terms.passes)
    while len(steeps) > 0:
        rents, began = Rents(base, steeps[0] * scale), time.monotonic()
        for batch in np.array_split(generator.permutation(contents).astype(np.int32), _BATCHES):
            if budget.expired:
                break
            bargain(board, desk, rents, tolls, near, rng, batch, terms.zeal)
            np.maximum(0.0, base - _STEERING * rents.slope * board.free, out=base)
            np.maximum(0.0, tolls.base - _STEERING * tolls.slope * tolls.spare, out=tolls.base)
        now = time.monotonic()
        affordable = int(np.clip(budget.seconds_left / (now - began + 1e-9) - 0.3, 0, len(steeps) - 1))
        steeps = np.geomspace(steeps[0], _STEEPEST, affordable + 1)[1:]
    if not evict(board):
        return False
    sweep(board, desk, rng, 0, servers, 2 * servers)
    return True


def _heavy(subproblem: Subproblem, share: float) -> Flags:
    """At its toll such a replica seems to gain nothing, yet without it there may be too little bandwidth."""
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


def _clearing_rents(board: Board, space: Floats) -> Floats:
    """For each server and period, the gain per MB of the first content that would not fit."""
    rents, gains = np.zeros_like(space), board.gain[:-1].reshape(board.held.shape)
    pinned = board.pinned.reshape(board.held.shape)
    for server, held in enumerate(board.held):
        density = gains[server] / board.size[:, None] - 0.3 * board.copy_price[server]
        density[pinned[server]] = np.where(held, np.inf, -np.inf)[pinned[server]]
        order = np.argsort(-density, axis=0)
        fitting = (np.cumsum(board.size[order], axis=0) <= space[server] * (1 + 1e-9)).sum(axis=0)
        period = np.flatnonzero(fitting < len(order))
        rents[server, period] = density[order[fitting[period], period], period]
    return np.nan_to_num(rents, posinf=0.0).clip(0.0)
