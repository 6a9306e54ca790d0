"""The moves. Each perturbs a few servers over a span of periods, and then lets servers respond.

A move has a *kind*, which is its perturbation, and its *responders*. Where bandwidth binds,
fixed prices promise gains that the flow does not confirm, so narrow moves pay; elsewhere wide ones do.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.tolerances import NEGLIGIBLE_COST
from popray.cdn.search.best_response import add_to_focus, descend
from popray.cdn.search.schedule import Span, Workspace, horizon
from popray.cdn.search.state import PERTURBED, SearchState, cell_of, enqueue_server, flip, is_excess
from popray.common.arrays import Ints, Longs
from popray.common.by_reference import by_reference
from popray.common.compiled import inner
from popray.common.random_numbers import RandomState, random_below, uniform

# CLEAR empties a few neighbouring servers, and REMOVE takes one content off them. REPLAN lets a server
# respond to noisy gains. DROP, ADD and EXTEND change one replica, SHIFT moves it to a neighbour, and EXCHANGE
# rotates contents among two or three servers. In a SWAP, two servers take each other's whole schedules.
# `make_move` relies on this order.
CLEAR, REMOVE, REPLAN, DROP, SHIFT, EXCHANGE, ADD, EXTEND, SWAP = range(9)
KINDS = 9
# NOBODY: no server responds. NARROW: the perturbed servers, for the move's contents, without undoing it.
# FOCUSED: also the servers that they affect, and the move may be undone. WIDE: the same, for all contents.
NOBODY, NARROW, FOCUSED, WIDE = range(4)
MOVES = 4 * KINDS

_NOISE = 0.2  # on the gains that a perturbed server sees
_RESPONSES = 10  # in one descent
_MOST_CLEARED = 8  # contents of one server


@by_reference
class MoveGenerator(NamedTuple):
    rng: RandomState
    neighbours: Ints  # [server, rank]
    tabu: Ints  # cells pinned for the current move
    tabu_count: Longs  # [1]


def new_move_generator(state: SearchState, neighbours: Ints, rng: RandomState) -> MoveGenerator:
    return MoveGenerator(rng, neighbours, np.empty(state.held.size, np.int32), np.zeros(1, np.int64))


@inner
def make_move(state: SearchState, workspace: Workspace, moves: MoveGenerator, move: int) -> None:
    kind, responders, rng = move % KINDS, move // KINDS, moves.rng
    servers, _, periods = state.held.shape
    if responders == NOBODY and kind <= REPLAN:  # these kinds need a response, so take another
        kind = (ADD, EXCHANGE, EXTEND)[kind]
    server, period, content = 0, 0, -1
    for _ in range(30):  # where few servers hold anything, look for one that does
        server, period = random_below(rng, servers), random_below(rng, periods)
        content = _pick(state, rng, server, period, kind != ADD)
        if content >= 0:
            break
    if content < 0:
        return
    workspace.focused[0] = 0
    add_to_focus(workspace, content)
    span = _pick_span(state, rng, server, content, period, kind)
    other = _pick_neighbour(moves, server)
    if kind <= REMOVE:
        for turn in range(2 + random_below(rng, 3) - (responders == NARROW)):
            _clear(
                state, workspace, moves, other if turn else server, content if kind == REMOVE else -1, span
            )
            other = _pick_neighbour(moves, server)
    elif kind == REPLAN:
        enqueue_server(state, server, PERTURBED)
    elif kind == SWAP:
        _swap(state, workspace, moves, server, other, span)
    else:
        _force(state, workspace, moves, server, content, span, kind >= ADD)
        receiver = server
        for _ in range(1 + random_below(rng, 2) if kind == EXCHANGE else 0):
            # Contents go round two or three servers.
            other = _pick_neighbour(moves, receiver)
            theirs = _pick(state, rng, other, period, True)
            if theirs >= 0 and theirs != content:
                _force(state, workspace, moves, other, theirs, span, False)
                _force(state, workspace, moves, receiver, theirs, span, True)
                receiver = other
        if SHIFT <= kind <= EXCHANGE:
            _force(state, workspace, moves, other if receiver == server else receiver, content, span, True)
    if kind < EXCHANGE:
        add_to_focus(workspace, _pick(state, rng, server, period, False))
    if responders == WIDE:
        for content in range(len(state.size)):
            workspace.focus[content] = content
        workspace.focused[0] = len(state.size)

    perturbed, may_undo = state.trial[0].tail - state.trial[0].head, responders >= FOCUSED
    responses = _RESPONSES if may_undo else 0 if responders == NOBODY else perturbed
    whole = horizon(workspace)
    descend(state, workspace, rng, span if kind <= REMOVE else whole, _NOISE, responses, may_undo)
    for cell in moves.tabu[: moves.tabu_count[0]]:
        state.pinned[cell] = False
        if may_undo:
            enqueue_server(state, cell // (len(state.size) * periods), PERTURBED)
    moves.tabu_count[0] = 0
    if may_undo:
        descend(state, workspace, rng, whole, 0.0, _RESPONSES, True)


@inner
def _pick_neighbour(moves: MoveGenerator, server: int) -> int:
    return moves.neighbours[server, int(uniform(moves.rng) ** 2 * moves.neighbours.shape[1])]


@inner
def _pick(state: SearchState, rng: RandomState, server: int, period: int, held: bool) -> int:
    """Pick a content that the server may drop (if `held`), or else one that it may add; −1 if none.

    An addition favours a high gain per MB. In a large catalogue, a drop favours a low one.
    """
    contents, periods = state.held.shape[1:]
    chosen, best = -1, -np.inf
    for content in range(contents):
        cell = cell_of(state, server, content, 0)
        if state.holds[cell + period] == held and not state.pinned[cell + period]:
            score = uniform(rng)
            if not held or contents > 4 * _MOST_CLEARED:
                gain = NEGLIGIBLE_COST
                for part in state.gain[cell : cell + periods]:
                    gain += max(0.0, part)
                score = score * score * (state.size[content] / gain if held else gain / state.size[content])
            if score > best:
                chosen, best = content, score
    state.trial[0].work += contents
    return chosen


@inner
def _pick_holder(state: SearchState, rng: RandomState, content: int, period: int, preferred: int) -> int:
    """Pick a server that may drop the content: `preferred`, or else one that gains little. −1 if none may."""
    chosen, least = -1, np.inf
    for server in range(len(state.held)):
        cell = cell_of(state, server, content, 0)
        if state.holds[cell + period] and not state.pinned[cell + period]:
            if server == preferred:
                return server
            score = NEGLIGIBLE_COST
            for part in state.gain[cell : cell + state.held.shape[2]]:
                score += part
            score *= uniform(rng)
            if score < least:
                chosen, least = server, score
    state.trial[0].work += len(state.held)
    return chosen


@inner
def _pick_span(
    state: SearchState, rng: RandomState, server: int, content: int, period: int, kind: int
) -> Span:
    """Pick periods around `period`: usually all, or one end, of those in which the holding is the same."""
    held = state.held[server, content]
    first, end, shape = period, period + 1, uniform(rng)
    while first > 0 and held[first - 1] == held[period]:
        first -= 1
    while end < len(held) and held[end] == held[period]:
        end += 1
    if kind == SWAP:  # from this period on, or up to it, or between it and another
        other = 0 if shape < 0.25 else len(held) - 1 if shape < 0.6 else random_below(rng, len(held))
        first, end = min(period, other), max(period, other) + 1
    elif kind == EXTEND:
        more = 1 + int(uniform(rng) ** 3 * len(held) / 2)
        first, end = (
            (max(0, first - more), period + 1) if shape < 0.5 else (period, min(len(held), end + more))
        )
    elif shape < 0.2:
        first, end = 0, len(held)
    elif shape < 0.35:
        end = period + 1
    elif shape < 0.55:
        first = period
    elif shape < 0.62:
        first, end = period, min(len(held), period + 1 + random_below(rng, 3))
    elif shape < 0.72:
        first, end = first + random_below(rng, period - first + 1), end - random_below(rng, end - period)
    return Span(first, end)


@inner
def _clear(
    state: SearchState, workspace: Workspace, moves: MoveGenerator, server: int, only: int, span: Span
) -> None:
    """Drop the content `only`. If that is −1, drop all of the server's contents, up to a limit."""
    enqueue_server(state, server, PERTURBED)
    contents = len(state.size)
    start, left = only if only >= 0 else random_below(moves.rng, contents), _MOST_CLEARED
    for offset in range(1 if only >= 0 else contents):
        content, dropped = (start + offset) % contents, False
        cell = cell_of(state, server, content, 0)
        for period in range(span.first, span.end):
            if state.holds[cell + period] and not state.pinned[cell + period]:
                flip(state, cell + period)
                dropped = True
        if dropped:
            add_to_focus(workspace, content)
            left -= 1
            if left == 0:
                break
    if only >= 0:
        period = span.first + random_below(moves.rng, span.end - span.first)
        add_to_focus(workspace, _pick(state, moves.rng, server, period, True))


@inner
def _swap(
    state: SearchState, workspace: Workspace, moves: MoveGenerator, one: int, other: int, span: Span
) -> None:
    """Move what only one of two servers holds to the other, up to a limit. What does not fit is dropped."""
    enqueue_server(state, one, PERTURBED)
    enqueue_server(state, other, PERTURBED)
    contents, periods = state.held.shape[1:]
    start, left = random_below(moves.rng, contents), _MOST_CLEARED
    for offset in range(contents):
        content, listed = (start + offset) % contents, moves.tabu_count[0]
        for period in range(span.first, span.end):
            source, target = cell_of(state, one, content, period), cell_of(state, other, content, period)
            if state.holds[target]:
                source, target = target, source
            if state.holds[source] > state.holds[target] and not (
                state.pinned[source] | state.pinned[target]
            ):
                flip(state, source)
                state.pinned[target], moves.tabu[moves.tabu_count[0]] = True, target
                moves.tabu_count[0] += 1
        if moves.tabu_count[0] > listed:
            add_to_focus(workspace, content)
            left -= 1
            if left == 0:
                break
    for cell in moves.tabu[: moves.tabu_count[0]]:
        pair = cell // periods
        if state.size[pair % contents] <= state.free[pair // contents, cell % periods]:
            flip(state, cell)


@inner
def _force(
    state: SearchState,
    workspace: Workspace,
    moves: MoveGenerator,
    server: int,
    content: int,
    span: Span,
    holds: bool,
) -> None:
    """Pin a content on or off a server, evicting others where it does not fit.

    Where the content has as many replicas as it may, another server gives its own up.
    """
    enqueue_server(state, server, PERTURBED)
    add_to_focus(workspace, content)
    evicted, yielding = -1, -1
    for period in range(span.first, span.end):
        cell = cell_of(state, server, content, period)
        if state.pinned[cell]:
            continue
        while holds and not state.holds[cell] and state.size[content] > state.free[server, period]:
            taken = cell_of(state, server, max(evicted, 0), period)
            if evicted < 0 or not state.holds[taken] or state.pinned[taken]:
                evicted = _pick(state, moves.rng, server, period, True)
                if evicted < 0:
                    break
                add_to_focus(workspace, evicted)
            flip(state, cell_of(state, server, evicted, period))
        if state.holds[cell] != holds:
            if holds and state.size[content] > state.free[server, period]:
                continue
            if holds and is_excess(state, server, content, period):
                yielding = _pick_holder(state, moves.rng, content, period, yielding)
                if yielding < 0:
                    continue
                flip(state, cell_of(state, yielding, content, period))
                enqueue_server(state, yielding, PERTURBED)
            flip(state, cell)
        state.pinned[cell] = True
        moves.tabu[moves.tabu_count[0]] = cell
        moves.tabu_count[0] += 1
