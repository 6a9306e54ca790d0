"""A server's best response: the best schedule for its disk over a span, if no other server changes."""

import numpy as np

from popray.cdn.model.costs import copy_cost, holding_cost, least_copy_cost
from popray.cdn.model.tolerances import COST_ROUNDING, TIE_BREAK
from popray.cdn.search.schedule import Span, Workspace, horizon, schedule_group, schedule_one
from popray.cdn.search.state import (
    IDLE,
    PERTURBED,
    SearchState,
    cell_of,
    copy_cost_before,
    enqueue_server,
    flip,
    is_excess,
    is_needed,
)
from popray.common.arrays import Flags, Ints
from popray.common.budget import Budget
from popray.common.compiled import inner, kernel
from popray.common.heap import pop, push
from popray.common.random_numbers import RandomState, uniform

_BATCH = 8  # responses between checks of the clock


def sweep_until(
    state: SearchState, workspace: Workspace, rng: RandomState, sweeps: int, budget: Budget
) -> None:
    """Let every server respond, and then those that are affected, up to `sweeps` responses for each."""
    servers, trial = len(state.held), state.trial[0]
    sweep(state, workspace, rng, servers, 0)
    for done in range(0, sweeps * servers, _BATCH):
        if budget.expired or trial["head"] == trial["tail"]:
            break
        sweep(state, workspace, rng, 0, min(_BATCH, sweeps * servers - done))


@kernel
def sweep(state: SearchState, workspace: Workspace, rng: RandomState, servers: int, most: int) -> None:
    """Queue the first so many `servers`, and run up to `most` responses of queued and affected servers."""
    for server in range(servers):
        enqueue_server(state, server, PERTURBED)
    descend(state, workspace, rng, horizon(workspace), 0.0, most, True)


@inner
def add_to_focus(workspace: Workspace, content: int) -> None:
    """Add a content, unless it is −1, to those that may change."""
    new = content >= 0
    for other in workspace.focus[: workspace.focused[0]]:
        new &= other != content
    if new:
        workspace.focus[workspace.focused[0]] = content
        workspace.focused[0] += 1


@inner
def descend(
    state: SearchState,
    workspace: Workspace,
    rng: RandomState,
    span: Span,
    noise: float,
    most: int,
    affected: bool,
) -> None:
    """Let the queued servers respond, up to `most` of them.

    Perturbed servers see their gains with `noise`. The other queued servers respond only if `affected`.
    """
    trial, contents, focus = state.trial[0], len(state.size), workspace.focus[: workspace.focused[0]]
    while trial.head < trial.tail and most > 0:
        server = state.queue[trial.head % len(state.queue)]
        trial.head += 1
        perturbed = state.status[server] == PERTURBED
        pairs = state.pairs[server * contents : (server + 1) * contents]
        responds = perturbed
        for content in focus:
            responds |= affected and pairs[content].drift > pairs[content].tolerance
        if responds:
            _respond(state, workspace, rng, server, span, noise if perturbed else 0.0)
            most -= 1
            for content in focus:
                pairs[content].drift = 0.0
        state.status[server] = IDLE


@inner
def _respond(
    state: SearchState, workspace: Workspace, rng: RandomState, server: int, span: Span, noise: float
) -> None:
    active = workspace.active[: _list_profits(state, workspace, rng, server, span, noise)]
    _release(state, workspace, server, span, active)
    # First schedule each content as if it had the disk to itself. No better plan holds it in other periods.
    for content in active:
        workspace.value[content] = schedule_one(workspace, content, span, state.size[content])
    for content in active:
        _reserve(workspace, content, span, state.size[content])
    crowded = False
    for period in range(span.first, span.end):
        workspace.crowded[period] = workspace.free[period] < 0
        crowded |= workspace.crowded[period]
    if crowded:
        _share_disk(state, workspace, rng, server, span, len(active))
    _adopt(state, workspace, server, span, active)
    state.trial[0].work += (span.end - span.first) * (workspace.focused[0] // 4 + 2 * len(active))


@inner
def _release(state: SearchState, workspace: Workspace, server: int, span: Span, active: Ints) -> None:
    """Begin a plan in which the active contents take no disk."""
    for period in range(span.first, span.end):
        workspace.free[period] = state.free[server, period]
    for content in active:
        for period in range(span.first, span.end):
            workspace.free[period] += state.size[content] * state.held[server, content, period]


@inner
def _adopt(state: SearchState, workspace: Workspace, server: int, span: Span, active: Ints) -> None:
    for content in active:
        for period in range(span.first, span.end):
            if workspace.plan[content, period] != state.held[server, content, period]:
                flip(state, cell_of(state, server, content, period))


@inner
def _list_profits(
    state: SearchState, workspace: Workspace, rng: RandomState, server: int, span: Span, noise: float
) -> int:
    """Fill in the workspace for the contents that the server holds or might want. Returns their number."""
    prices, periods, count, overriding = state.replica_prices, state.held.shape[2], 0, 1.0
    for content in workspace.focus[: workspace.focused[0]]:
        cell, held = cell_of(state, server, content, 0), state.held[server, content]
        size = state.size[content]
        price, holding = least_copy_cost(prices, server, size), holding_cost(prices, server, size)
        factor = 1.0 + noise * (2 * uniform(rng) - 1) if noise > 0 else 1.0
        gain, involved = 0.0, False
        for period in range(max(0, span.first - 1), min(periods, span.end + 1)):
            gain += state.gain[cell + period]
            involved |= held[period] | (state.surplus[content, period] < 0)
        if not involved and gain * factor <= price + state.rounding[content]:
            continue
        workspace.active[count] = content
        count += 1
        dearest = price
        workspace.before[content] = span.first > 0 and held[span.first - 1]
        tie_break = TIE_BREAK * (price + gain / periods) + state.rounding[content]  # for what is held now
        for period in range(span.first, span.end):
            pinned = state.pinned[cell + period]
            profit = (
                state.gain[cell + period] * factor - holding + (tie_break if held[period] else -tie_break)
            )
            workspace.profit[content, period] = -np.inf if pinned and not held[period] else profit
            workspace.must[content, period] = pinned and held[period]
            workspace.copy[content, period] = copy_cost(prices, server, period, size, 0.0)
            dearest = max(dearest, workspace.copy[content, period])
        overriding += 2 * (gain + dearest + periods * holding)
        if prices.copy_per_ms > 0:
            for period in range(span.first, span.end):
                workspace.copy[content, period] = copy_cost_before(state, server, content, period)
        if span.end < periods and held[span.end]:
            workspace.profit[content, span.end - 1] += copy_cost_before(state, server, content, span.end)
    for content in workspace.active[:count]:  # the rule on the number of replicas outweighs every other gain
        for period in range(span.first, span.end):
            if is_needed(state, server, content, period):
                workspace.profit[content, period] += overriding
            elif is_excess(state, server, content, period):
                workspace.profit[content, period] -= overriding
    return count


@inner
def _reserve(workspace: Workspace, content: int, span: Span, size: float) -> None:
    for period in range(span.first, span.end):
        workspace.free[period] -= size * workspace.plan[content, period]


@inner
def _share_disk(
    state: SearchState, workspace: Workspace, rng: RandomState, server: int, span: Span, active: int
) -> None:
    """Reduce the contents' separate schedules to ones that fit together and are no worse than the present.

    The held contents that earn least per MB, and those that would earn most with more room, are scheduled
    exactly as one group. The others keep what they have, then take what is left in order of profit.
    """
    weak, strong = 0, 0
    for content in workspace.active[:active]:
        contested = False
        for period in range(span.first, span.end):
            contested |= (
                workspace.crowded[period] & workspace.plan[content, period] & ~workspace.must[content, period]
            )
        if not contested:
            continue
        size, kept, yielded, earned, before = state.size[content], 0, 0, 0.0, workspace.before[content]
        for period in range(span.first, span.end):
            if workspace.plan[content, period] and not state.held[server, content, period]:
                workspace.plan[content, period] = False
                workspace.free[period] += size
                yielded += 1
            if workspace.plan[content, period]:
                earned += workspace.profit[content, period] - (
                    0.0 if before else workspace.copy[content, period]
                )
                kept += 1
            before = workspace.plan[content, period]
        noise = 0.7 + 0.6 * uniform(rng)
        if kept > 0:
            weak = push(workspace.weakest, weak, noise * earned / (size * kept), content)
        if yielded > 0:
            forgone = workspace.value[content] - earned
            strong = push(workspace.strongest, strong, -noise * forgone / (size * yielded), content)

    count, turn = 0, 0
    while count < len(workspace.group) and weak + strong > 0:
        turn += 1
        if strong == 0 or (weak > 0 and turn % 2 == 1):
            _, content, weak = pop(workspace.weakest, weak)
        else:
            _, content, strong = pop(workspace.strongest, strong)
        new = True
        for member in workspace.group[:count]:
            new &= member != content
        if new:
            workspace.group[count] = content
            count += 1
            _reserve(workspace, content, span, -state.size[content])
    state.trial[0].work += schedule_group(workspace, count, span, state.size)
    for content in workspace.group[:count]:
        _reserve(workspace, content, span, state.size[content])

    while strong > 0:
        _, content, strong = pop(workspace.strongest, strong)
        _reserve(workspace, content, span, -state.size[content])
        schedule_one(workspace, content, span, state.size[content])
        _reserve(workspace, content, span, state.size[content])


@kernel
def refill(state: SearchState, workspace: Workspace, rng: RandomState, server: int) -> bool:
    """Refill a server's whole disk greedily, by profit per MB, if that gains. Returns whether it did.

    A best response exchanges only a few contents, too few for a full disk whose demand has moved on.
    """
    span, gain, scale, waiting = horizon(workspace), 0.0, 0.0, 0
    active = workspace.active[: _list_profits(state, workspace, rng, server, span, 0.0)]
    _release(state, workspace, server, span, active)
    for content in active:
        size, optional = state.size[content], 0
        value = schedule_one(workspace, content, span, size)
        for period in range(span.end):
            optional += workspace.plan[content, period] & ~workspace.must[content, period]
            workspace.plan[content, period] = workspace.must[content, period]
        least = _net_profit(workspace, content, workspace.must[content])
        gain += least - _net_profit(workspace, content, state.held[server, content])
        workspace.value[content] = least
        if optional > 0:
            scale += value - least
            waiting = push(workspace.strongest, waiting, (least - value) / (size * optional), content)
    for content in active:
        _reserve(workspace, content, span, state.size[content])
    while waiting > 0:
        _, content, waiting = pop(workspace.strongest, waiting)
        _reserve(workspace, content, span, -state.size[content])
        gain += schedule_one(workspace, content, span, state.size[content]) - workspace.value[content]
        _reserve(workspace, content, span, state.size[content])
    if gain <= COST_ROUNDING * scale:
        return False
    _adopt(state, workspace, server, span, active)
    return True


@inner
def _net_profit(workspace: Workspace, content: int, schedule: Flags) -> float:
    profit, before = 0.0, False
    for period, holds in enumerate(schedule):
        if holds:
            profit += workspace.profit[content, period] - (0.0 if before else workspace.copy[content, period])
        before = holds
    return profit
