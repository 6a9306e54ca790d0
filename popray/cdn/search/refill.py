"""Refilling each server's whole disk, with the contents that earn most for each MB first.

A best response exchanges a few contents exactly. That is too few for a full disk of many contents, whose
demand has moved on since it was filled. A refill is not exact, so it is made only if it gains.
"""

from popray.cdn.model.tolerances import COST_ROUNDING
from popray.cdn.search.best_response import adopt, list_profits, release, reserve
from popray.cdn.search.schedule import Workspace, horizon, schedule_one
from popray.cdn.search.state import SearchState
from popray.common.arrays import Flags
from popray.common.compiled import inner, kernel
from popray.common.heap import pop, push
from popray.common.random_numbers import RandomState


@kernel
def refill(state: SearchState, workspace: Workspace, rng: RandomState, server: int) -> bool:
    """Returns whether the server's schedule changed."""
    span, gain, scale, waiting = horizon(workspace), 0.0, 0.0, 0
    active = workspace.active[: list_profits(state, workspace, rng, server, span, 0.0)]
    release(state, workspace, server, span, active)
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
        reserve(workspace, content, span, state.size[content])
    while waiting > 0:
        _, content, waiting = pop(workspace.strongest, waiting)
        reserve(workspace, content, span, -state.size[content])
        gain += schedule_one(workspace, content, span, state.size[content]) - workspace.value[content]
        reserve(workspace, content, span, state.size[content])
    if gain <= COST_ROUNDING * scale:
        return False
    adopt(state, workspace, server, span, active)
    return True


@inner
def _net_profit(workspace: Workspace, content: int, schedule: Flags) -> float:
    profit, before = 0.0, False
    for period, holds in enumerate(schedule):
        if holds:
            profit += workspace.profit[content, period] - (0.0 if before else workspace.copy[content, period])
        before = holds
    return profit
