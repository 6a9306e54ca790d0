"""Improving one content's placement at a time, with a price on disk in place of its limit.

The price is that of an augmented Lagrangian: a multiplier for each server and period, plus a penalty that
rises with what is stored.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.costs import copy_cost, holding_cost, least_copy_cost
from popray.cdn.model.tolerances import NEGLIGIBLE_COST, PRICE_TIE
from popray.cdn.search.lagrangian.bandwidth_prices import BandwidthPrices, refresh_gains, reroute_content
from popray.cdn.search.schedule import Span, Workspace, horizon, schedule_one
from popray.cdn.search.state import (
    SearchState,
    cell_of,
    copy_cost_before,
    end_trial,
    flip,
    is_excess,
    is_needed,
    weakest_holder,
    worth_of,
)
from popray.common.arrays import Floats, Ints
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel
from popray.common.random_numbers import RandomState, random_below, uniform

_STEPS = 8  # responses after one move, at most
_OVERRIDING = 1e3  # the bonus for a needed replica, or the fine for one too many, as a multiple of its costs


@by_reference
class DiskPrices(NamedTuple):
    base: Floats  # [server, period] per MB, when the disk is exactly full
    slope: Floats  # [server, period] its rise for each MB more


@kernel
def improve_contents(
    state: SearchState,
    workspace: Workspace,
    disk_prices: DiskPrices,
    bandwidth_prices: BandwidthPrices,
    neighbours: Ints,
    rng: RandomState,
    contents: Ints,
    move_rate: float,
) -> None:
    """Improve each content's placement in turn, with about `move_rate` moves for each replica and period."""
    servers, _, periods = state.held.shape
    everyone = neighbours[-1]
    for content in contents:
        refresh_gains(state, bandwidth_prices, content)
        _respond(state, workspace, disk_prices, everyone, content, horizon(workspace), -1, 4 * servers)
        end_trial(state, state.trial[0].miscounted == 0)
        for server in range(servers):
            for period in range(periods):
                cell = cell_of(state, server, content, period)
                adding = not state.holds[cell]
                if state.pinned[cell] or uniform(rng) > move_rate:
                    continue
                if (
                    adding
                    and state.gain[cell] <= 0.5 * disk_prices.base[server, period] * state.size[content]
                ):
                    continue
                reach = 1 + int(uniform(rng) ** 2 * periods)
                span = Span(
                    max(0, period - random_below(rng, reach)),
                    min(periods, period + 1 + random_below(rng, reach)),
                )
                _set(state, server, content, span, adding)
                near = neighbours[server]
                if not adding and uniform(rng) < 0.3:
                    _set(state, near[1 + random_below(rng, min(4, len(near) - 1))], content, span, False)
                _respond(state, workspace, disk_prices, near, content, span, server, _STEPS)
                _respond(state, workspace, disk_prices, near, content, horizon(workspace), -1, _STEPS)
                end_trial(state, state.trial[0].miscounted == 0 and _change(state, disk_prices, content) < 0)
        reroute_content(state, bandwidth_prices, content)


@inner
def _set(state: SearchState, server: int, content: int, span: Span, holds: bool) -> None:
    for cell in range(cell_of(state, server, content, span.first), cell_of(state, server, content, span.end)):
        if state.holds[cell] != holds and not state.pinned[cell]:
            flip(state, cell)


@inner
def _disk_cost(disk_prices: DiskPrices, server: int, period: int, free: float, size: float) -> float:
    """The cost of taking `size` MB where `free` MB are left."""
    slope = disk_prices.slope[server, period]
    before = disk_prices.base[server, period] - slope * free
    return (max(0.0, before + slope * size) ** 2 - max(0.0, before) ** 2) / (2 * slope)


@inner
def _change(state: SearchState, disk_prices: DiskPrices, content: int) -> float:
    """The estimated change in cost since the last accepted placement, disk prices included."""
    trial, (_, contents, periods) = state.trial[0], state.held.shape
    change, size = trial.delivery + trial.placement, state.size[content]
    for cell in state.touched[: trial.touched]:
        if state.holds[cell] != state.accepted[cell]:
            server, period = cell // (contents * periods), cell % periods
            disk_cost = _disk_cost(
                disk_prices, server, period, state.free[server, period] + size * state.holds[cell], size
            )
            change += disk_cost if state.holds[cell] else -disk_cost
    return change


@inner
def _respond(
    state: SearchState,
    workspace: Workspace,
    disk_prices: DiskPrices,
    servers: Ints,
    content: int,
    span: Span,
    barred: int,
    steps: int,
) -> None:
    """Let the server that would gain most by a new schedule take it, again and again."""
    for _ in range(steps):
        strongest, most = -1, state.rounding[content] + NEGLIGIBLE_COST * state.size[content]
        for server in servers:
            if server < 0:
                break
            if server != barred:
                gain = _plan(state, workspace, disk_prices, server, content, span)
                if gain > most:
                    strongest, most = server, gain
        if strongest < 0:
            return
        _plan(state, workspace, disk_prices, strongest, content, span)
        for period in range(span.first, span.end):
            if workspace.plan[content, period] != state.held[strongest, content, period]:
                flip(state, cell_of(state, strongest, content, period))


@inner
def _plan(
    state: SearchState, workspace: Workspace, disk_prices: DiskPrices, server: int, content: int, span: Span
) -> float:
    """Put a server's best schedule in the workspace, and return its gain on the present one."""
    cell, size, held = cell_of(state, server, content, 0), state.size[content], state.held[server, content]
    price, present, may_change = least_copy_cost(state.replica_prices, server, size), 0.0, False
    holding = holding_cost(state.replica_prices, server, size)
    before = workspace.before[content] = span.first > 0 and held[span.first - 1]
    for period in range(span.first, span.end):
        profit = state.gain[cell + period] - holding
        profit -= _disk_cost(
            disk_prices, server, period, state.free[server, period] + size * held[period], size
        )
        if is_needed(state, server, content, period):
            profit += _OVERRIDING * (
                size * (1 + disk_prices.base[server, period]) + price + holding + abs(profit) * held[period]
            )
        elif is_excess(state, server, content, period):
            profit -= _OVERRIDING * (size + price + abs(profit))
        copy = (
            copy_cost_before(state, server, content, period)
            if state.replica_prices.copy_per_ms > 0
            else copy_cost(state.replica_prices, server, period, size, 0.0)
        )
        if period == span.end - 1 and span.end < len(held) and held[span.end]:
            profit += copy_cost_before(state, server, content, span.end)
        pinned = state.pinned[cell + period]
        workspace.profit[content, period] = -np.inf if pinned and not held[period] else profit
        workspace.must[content, period], workspace.copy[content, period] = pinned and held[period], copy
        if held[period]:
            present += profit - (0.0 if before else copy)
        may_change |= not pinned and (held[period] or profit > 0)
        before = held[period]
    state.trial[0].work += span.end - span.first
    if not may_change:
        return 0.0
    return schedule_one(workspace, content, span, -np.inf) - present - PRICE_TIE * abs(present)


@kernel
def evict(state: SearchState) -> bool:
    """Drop the least valuable replicas until none has too many and every disk fits. False if that fails."""
    servers, contents, periods = state.held.shape
    for content in range(contents):
        for period in range(periods):
            for _ in range(state.surplus[content, period] - state.leeway[content, period]):
                weakest = weakest_holder(state, content, period)
                if weakest < 0:
                    return False
                flip(state, cell_of(state, weakest, content, period))
    for server in range(servers):
        for period in range(periods):
            while state.free[server, period] < 0:
                cheapest, least = -1, np.inf
                for content in range(contents):
                    cell, size = cell_of(state, server, content, period), state.size[content]
                    if state.holds[cell] and not state.pinned[cell] and state.surplus[content, period] > 0:
                        loss = worth_of(state, server, content, period)
                        loss /= size if loss < 0 else 0.5 * (size + min(size, -state.free[server, period]))
                        if loss < least:
                            cheapest, least = cell, loss
                if cheapest < 0:
                    return False
                flip(state, cheapest)
    return True
