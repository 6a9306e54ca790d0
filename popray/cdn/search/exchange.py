"""Exchanging contents between servers that share clients, so that the gaps on their disks come together.

Contents differ in size, so each full disk has a gap that nothing fits. A server gives its partners contents
that just fill their gaps, takes smaller ones back, and then uses the room in its best response.
"""

import numpy as np

from popray.cdn.model.tolerances import NEGLIGIBLE_PRICE
from popray.cdn.search.best_response import descend
from popray.cdn.search.schedule import Workspace, horizon
from popray.cdn.search.state import (
    PERTURBED,
    SearchState,
    cell_of,
    end_trial,
    enqueue_server,
    flip,
    is_needed,
)
from popray.common.arrays import Floats, Ints, Records
from popray.common.budget import Budget
from popray.common.compiled import inner, kernel, record
from popray.common.random_numbers import RandomState, random_below

# A content that could move. `loss` is NaN until it is needed, and infinite once the content has moved.
_MOVABLE = record(content="i8", size="f8", loss="f8")
_MOST_MOVABLE = 128  # of each server
_NEAREST_PARTNERS = 3


def exchange_contents(
    state: SearchState,
    workspace: Workspace,
    rng: RandomState,
    neighbours: Ints,
    order: Ints,
    disk_price: Floats,
    budget: Budget,
) -> None:
    """Each server in turn trades with the one before it, which hands on its gap, and with its nearest.

    `disk_price`, [server, period], is what a server will pay for a MB.
    """
    movable = np.empty((2, _MOST_MOVABLE + 1), _MOVABLE)
    for before, server in zip(np.roll(order, 1), order, strict=True):
        if budget.expired:
            break
        partners = np.append(neighbours[server, :_NEAREST_PARTNERS], before)
        _trade(state, workspace, rng, movable, server, partners, disk_price[server] + NEGLIGIBLE_PRICE)


@kernel
def _trade(
    state: SearchState,
    workspace: Workspace,
    rng: RandomState,
    movable: Records,
    server: int,
    partners: Ints,
    price: Floats,
) -> None:
    """All is undone if the room was not worth what it cost."""
    end_trial(state, True)
    trial, loss = state.trial[0], 0.0
    _drop_idle(state, server)
    for partner in partners:
        given = movable[0, : _list_movable(state, rng, movable[0], server, partner)]
        taken = movable[1, : _list_movable(state, rng, movable[1], partner, server)]
        loss += _swap_all(state, given, taken, server, partner, price)
    trial.delivery = trial.placement = 0.0
    enqueue_server(state, server, PERTURBED)
    descend(state, workspace, rng, horizon(workspace), 0.0, 1, False)
    end_trial(state, trial.miscounted == 0 and loss + trial.delivery + trial.placement <= 0)


@inner
def _drop_idle(state: SearchState, server: int) -> None:
    """Drop the contents that gain nothing there, unless a port is full: its price makes ties."""
    for content in range(len(state.size)):
        first, is_idle = cell_of(state, server, content, 0), True
        for period, holds in enumerate(state.held[server, content]):
            if holds and is_idle:
                cell = first + period
                is_idle = state.gain[cell] <= state.rounding[content] and not state.pinned[cell]
                is_idle &= not is_needed(state, server, content, period)
                for entry in state.cell_options[
                    state.cell_start[cell] : state.cell_start[cell + 1] * is_idle
                ]:
                    is_idle &= state.options[entry.arc].value == entry.cost
        for cell in range(first, first + state.held.shape[2] * is_idle):
            if state.holds[cell]:
                flip(state, cell)


@inner
def _list_movable(state: SearchState, rng: RandomState, movable: Records, source: int, target: int) -> int:
    """A sample of the contents whose whole schedule could move, after an entry that stands for none."""
    movable[0].content, movable[0].size, movable[0].loss, count = 0, 0.0, 0.0, 1
    for content, size in enumerate(state.size):
        here, there = cell_of(state, source, content, 0), cell_of(state, target, content, 0)
        is_held, is_stuck = False, False
        for period in range(state.held.shape[2]):
            holds = state.holds[here + period]
            is_held |= holds
            is_stuck |= state.holds[there + period] | holds & (
                state.pinned[here + period] | state.pinned[there + period]
            )
        if is_held and not is_stuck:
            place, count = count if count < len(movable) else 1 + random_below(rng, count), count + 1
            if place < len(movable):
                movable[place].content, movable[place].size, movable[place].loss = content, size, np.nan
    return min(count, len(movable))


@inner
def _swap_all(
    state: SearchState, given: Records, taken: Records, server: int, partner: int, price: Floats
) -> float:
    """Make the best swap until none is worth its loss. Returns the sum of their losses."""
    total = 0.0
    while True:
        best, other, most = 0, 0, 0.0
        for place, out in enumerate(given):
            for rank, back in enumerate(taken):
                worth = 0.0
                for period in range(len(price)):
                    freed = out.size * state.held[server, out.content, period]
                    freed -= back.size * state.held[partner, back.content, period]
                    worth += price[period] * freed
                    if not -state.free[server, period] <= freed <= state.free[partner, period]:
                        worth = 0.0
                        break
                if worth > 0:
                    if np.isnan(out.loss):
                        out.loss = _loss_of_moving(state, out.content, server, partner)
                    if np.isnan(back.loss):
                        back.loss = _loss_of_moving(state, back.content, partner, server)
                    if worth - (out.loss + back.loss) > most:
                        best, other, most = place, rank, worth - (out.loss + back.loss)
        if most == 0:
            return total
        total += given[best].loss + taken[other].loss
        if best > 0:
            _move(state, given[best].content, server, partner)
            given[best].loss = np.inf
        if other > 0:
            _move(state, taken[other].content, partner, server)
            taken[other].loss = np.inf


@inner
def _loss_of_moving(state: SearchState, content: int, source: int, target: int) -> float:
    trial = state.trial[0]
    trial.delivery = trial.placement = 0.0
    _move(state, content, source, target)
    loss = trial.delivery + trial.placement
    _move(state, content, target, source)
    return loss if abs(loss) > state.rounding[content] else 0.0


@inner
def _move(state: SearchState, content: int, source: int, target: int) -> None:
    for period in range(state.held.shape[2]):
        if state.held[source, content, period]:
            flip(state, cell_of(state, target, content, period))
            flip(state, cell_of(state, source, content, period))
