"""Deciding on a trial placement: screened at the board's prices, then confirmed by the flow, exactly."""

from typing import NamedTuple

import numpy as np

from popray.cdn.flow.assignment import seat, set_arc
from popray.cdn.flow.balance import BALANCED, UNFINISHED, balance
from popray.cdn.flow.graph import Flow, begin_trial, undo_trial
from popray.cdn.flow.lower_bound import least_rise
from popray.cdn.search.state import Board, revalue, settle
from popray.cdn.subproblem.copy_sources import total_ms
from popray.common.arrays import Flags, Floats, Ints, Records
from popray.common.compiled import inner, kernel, record
from popray.common.random_numbers import mix_bits

_TOTALS = record(
    cost="f8",  # of the accepted placement, less that of the master
    copying="f8",  # the part of that which is not the flow's bound
    key="u8",  # a hash of the accepted placement
)
_KNOWN = record(key="u8", bound="f8")
_GLANCE = 1000.0  # work in which most trials are decided
UNCHANGED, SCREENED, REFUSED, ACCEPTED = 0, 1, 2, 3


class Ledger(NamedTuple):
    totals: Records  # [1]
    distance: Floats  # [content] what its copies pay for distance in the accepted placement
    tried: Floats  # [content] and in the trial; NaN where that has not been worked out
    requests: Ints  # to be looked at again
    is_listed: Flags  # [request]
    known: Records  # what the flow has proved of placements tried before, by their hash
    longest: float  # the work that the flow may spend on one trial


def open_ledger(board: Board, flow: Flow, masters_cost: float) -> Ledger:
    """For a flow that is in balance. Also gives the board its prices."""
    contents, requests = len(board.size), flow.first_slot
    ledger = Ledger(
        totals=np.array([(flow.state["bound"][0] - masters_cost, -masters_cost, 1)], _TOTALS),
        distance=np.zeros(contents),
        tried=np.full(contents, np.nan),
        requests=np.empty(requests, np.int32),
        is_listed=np.zeros(requests, np.bool_),
        known=np.zeros(1 << 15, _KNOWN),
        longest=1e6 + 200.0 * len(flow.edges),
    )
    _follow_all(board, flow, ledger)
    return ledger


@kernel
def _follow_all(board: Board, flow: Flow, ledger: Ledger) -> None:
    for index, offer in enumerate(board.offers):
        offer.value = offer.cost + max(0.0, flow.nodes[flow.edges[flow.first_arc + index].head].price)
    for request in range(flow.first_slot):
        _follow_request(board, flow, request)
    settle(board, True)
    if board.copying.per_ms > 0:
        for content in range(len(board.size)):
            ledger.distance[content] = _distance(board, content)


@inner
def decide(board: Board, flow: Flow, ledger: Ledger, ceiling: float) -> int:
    """Accept the board's placement if it costs at most `ceiling`, and otherwise take it back."""
    tally, totals, verdict = board.tally[0], ledger.totals[0], UNCHANGED
    touched, (_, contents, periods) = board.touched[: tally.touched], board.held.shape
    copying, key = tally.copying, totals.key
    for cell in touched:
        if board.holds[cell] != board.accepted[cell]:
            verdict = SCREENED
            if board.cell_start[cell] < board.cell_start[cell + 1]:
                key ^= mix_bits(np.uint64(cell + 1))
            content = cell // periods % contents
            if board.copying.per_ms > 0 and np.isnan(ledger.tried[content]):
                ledger.tried[content] = _distance(board, content)
                copying += ledger.tried[content] - ledger.distance[content]
    known = ledger.known[key % np.uint64(len(ledger.known))]
    routing = ceiling - totals.copying - copying  # the most that the flow may cost
    hopeless = not (copying < np.inf) or tally.orphans > 0 or (known.key == key and known.bound > routing)
    if verdict == SCREENED and not hopeless and flow.state[0].bound + tally.delivery <= routing:
        _reroute(board, flow, ledger)
        ended, rise = balance(flow, routing, _GLANCE), 0.0
        if ended == UNFINISHED:
            rise = least_rise(flow, periods)
            if flow.state[0].bound + rise <= routing:
                ended, rise = balance(flow, routing, ledger.longest if ceiling < np.inf else np.inf), 0.0
        known.key, known.bound = key, flow.state[0].bound + rise
        if ended == BALANCED:
            verdict = ACCEPTED
            totals.copying, totals.key = totals.copying + copying, key
            totals.cost = flow.state[0].bound + totals.copying
            _follow_changes(board, flow, ledger)
        else:
            verdict = REFUSED
            undo_trial(flow)
    if board.copying.per_ms > 0:
        for cell in touched:
            content = cell // periods % contents
            if verdict == ACCEPTED and not np.isnan(ledger.tried[content]):
                ledger.distance[content] = ledger.tried[content]
            ledger.tried[content] = np.nan
    settle(board, verdict == ACCEPTED)
    return verdict


@inner
def _distance(board: Board, content: int) -> float:
    ms = total_ms(board.copying, board.held, content, board.first[content])
    return board.copying.per_ms * board.size[content] * ms


@inner
def _list(ledger: Ledger, count: int, request: int) -> int:
    if request < 0 or ledger.is_listed[request]:
        return count
    ledger.is_listed[request], ledger.requests[count] = True, request
    return count + 1


@inner
def _reroute(board: Board, flow: Flow, ledger: Ledger) -> None:
    begin_trial(flow)
    count = 0
    for cell in board.touched[: board.tally[0].touched]:
        if board.holds[cell] != board.accepted[cell]:
            for entry in board.cell_offers[board.cell_start[cell] : board.cell_start[cell + 1]]:
                count = _list(ledger, count, set_arc(flow, flow.first_arc + entry.arc, board.holds[cell]))
    for request in ledger.requests[:count]:
        ledger.is_listed[request] = False
        seat(flow, request)


@inner
def _follow_changes(board: Board, flow: Flow, ledger: Ledger) -> None:
    """Give the board the prices and amounts that the latest trial changed."""
    state, count = flow.state[0], 0
    for saved in flow.saved_nodes[: state.saved_nodes]:
        node = flow.nodes[saved.index]
        if saved.index < flow.first_slot:
            count = _list(ledger, count, saved.index)
        elif saved.index >= flow.first_port and node.price != saved.first:
            for edge in flow.incoming[node.first_in : flow.nodes[saved.index + 1].first_in]:
                offer = board.offers[edge - flow.first_arc]
                offer.value = offer.cost + max(0.0, node.price)
                revalue(board, offer.slot)
    for saved in flow.saved_edges[: state.saved_edges]:
        if saved.index < flow.first_arc:
            count = _list(ledger, count, flow.edges[saved.index].tail)
    for request in ledger.requests[:count]:
        ledger.is_listed[request] = False
        _follow_request(board, flow, request)


@inner
def _follow_request(board: Board, flow: Flow, request: int) -> None:
    """Give a request's slots their weights, and what each would pay with no holder.

    A slot that has what it is due falls back on the cheapest other slot with room, as if any server
    could hold. One that could take over from a dearer slot competes with that.
    """
    node = flow.nodes[request]
    edges = flow.edges[node.first_out : flow.nodes[request + 1].first_out]
    best, second, winner = edges[-1].cost, edges[-1].cost, -1
    for edge in edges[:-1]:
        if edge.flow < edge.limit:
            for arc in flow.edges[flow.nodes[edge.head].first_out : flow.nodes[edge.head + 1].first_out]:
                value = edge.cost + arc.cost + flow.nodes[arc.head].price
                if value < best:
                    best, second, winner = value, second if edge.head == winner else best, edge.head
                elif edge.head != winner:
                    second = min(second, value)
    left = node.load
    for edge in edges[:-1]:
        slot = edge.head - flow.first_slot
        choice, due = board.choices[slot], max(0.0, min(left, edge.limit))
        left -= edge.limit
        if edge.flow > 0 and edge.flow >= due * (1 - 1e-9):
            choice.weight = edge.flow
            choice.fallback = max(node.price, second if edge.head == winner else best) - edge.cost
        else:
            choice.weight = due if due > 0 else min(edge.limit, node.load)
            choice.fallback = node.price - edge.cost
        revalue(board, slot)
