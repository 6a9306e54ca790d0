"""Bandwidth for a toll in place of a limit, for moves that are too many to confirm by the flow."""

from typing import NamedTuple

import numpy as np

from popray.cdn.search.state import Board, revalue
from popray.cdn.subproblem.extract import Subproblem
from popray.common.arrays import Floats, Ints, Longs, group_starts
from popray.common.compiled import inner

_MOST_PIECES = 32


class Tolls(NamedTuple):
    base: Floats  # [port] per MB, when it is exactly full
    slope: Floats  # [port] its rise for each MB more
    spare: Floats  # [port] MB; below 0 when overloaded
    port: Ints  # [arc]
    sent: Floats  # [arc] MB
    slot_start: Longs  # [content] into slots
    slots: Ints


def new_tolls(subproblem: Subproblem, board: Board, steepness: float) -> Tolls:
    demand = subproblem.demand
    port, sent = demand.arcs["port"].copy(), demand.arcs["flow"].copy()
    content = np.repeat(subproblem.content_of, np.diff(demand.needs["first_slot"]))
    weight = board.choices["weight"]
    served = board.choices["winner"] >= 0
    typical = (weight * board.choices["best"])[served].sum() / max(weight[served].sum(), 1e-300) + 1e-12
    return Tolls(
        base=demand.price.copy(),
        slope=steepness
        * (typical + demand.price)
        / np.maximum(demand.capacity, 1e-3 * weight.mean() + 1e-300),
        spare=demand.capacity - np.bincount(port, sent, len(demand.capacity)),
        port=port,
        sent=sent,
        slot_start=group_starts(content, len(subproblem.contents)),
        slots=np.argsort(content, kind="stable").astype(np.int32),
    )


@inner
def _toll(tolls: Tolls, arc: int) -> float:
    port = tolls.port[arc]
    return max(0.0, tolls.base[port] - tolls.slope[port] * tolls.spare[port])


@inner
def quote(board: Board, tolls: Tolls, content: int) -> None:
    """Bring a content's gains in line with the present tolls."""
    for slot in tolls.slots[tolls.slot_start[content] : tolls.slot_start[content + 1]]:
        for arc in range(board.choices[slot].first, board.choices[slot + 1].first):
            board.offers[arc].value = board.offers[arc].cost + _toll(tolls, arc)
        revalue(board, slot)
    board.tally[0].delivery = 0.0


@inner
def send(board: Board, tolls: Tolls, content: int) -> None:
    """Deliver a content anew from its holders, in pieces so that a large request spreads as tolls rise."""
    for slot in tolls.slots[tolls.slot_start[content] : tolls.slot_start[content + 1]]:
        choice, end = board.choices[slot], board.choices[slot + 1].first
        for arc in range(choice.first, end):
            tolls.spare[tolls.port[arc]] += tolls.sent[arc]
            tolls.sent[arc] = 0.0
        left = choice.weight
        while left > 0:
            cheapest, least, second = -1, choice.fallback, choice.fallback
            for arc in range(choice.first, end):
                if board.offers[arc].cost >= second:
                    break
                if board.holds[board.offers[arc].cell]:
                    value = board.offers[arc].cost + _toll(tolls, arc)
                    second = min(second, max(least, value))
                    if value < least:
                        cheapest, least = arc, value
            if cheapest < 0:
                break
            port = tolls.port[cheapest]
            until_tie = (second - board.offers[cheapest].cost - tolls.base[port]) / tolls.slope[port]
            piece = min(left, max(choice.weight / _MOST_PIECES, tolls.spare[port] + until_tie))
            tolls.sent[cheapest] += piece
            tolls.spare[port] -= piece
            left -= piece
