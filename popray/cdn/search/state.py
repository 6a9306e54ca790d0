"""A trial placement, with the gain of each replica kept up to date at fixed bandwidth prices.

A *cell* is a server, a content and a period. Its gain is what deliveries save if the server holds the
content then, the others staying as they are. The prices are the flow's duals, so what the board
estimates for a move is about the best that the flow could confirm.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.subproblem.copy_sources import Copying
from popray.cdn.subproblem.extract import Subproblem
from popray.common.arrays import Flags, Floats, Ints, Longs, Records, group_starts
from popray.common.compiled import inner, kernel, record

# One for each arc. `value` is its cost plus its port's price; `credit` is its part in its cell's gain.
_OFFER = record(cell="i4", slot="i4", pair="i4", server="i4", cost="f8", value="f8", credit="f8")
_CHOICE = record(first="i4", winner="i4", weight="f8", fallback="f8", best="f8", second="f8")
_ENTRY = record(arc="i4", slot="i4", cost="f8")  # an offer again, where its cell finds it at hand
_PAIR = record(stir="f8", tolerance="f8")  # a server and a content
_TALLY = record(
    delivery="f8",  # estimated change since the last accepted placement
    copying="f8",  # exact change since then, distance aside
    orphans="i8",  # contents and periods with no replica anywhere
    touched="i8",
    head="i8",
    tail="i8",
    work="i8",
)
_FIT = 1 + 1e-9  # sizes that add up to a disk must fit it, in whatever order they are added
IDLE, STIRRED, CALLED = 0, 1, 2


class Board(NamedTuple):
    held: Flags  # [server, content, period]
    holds: Flags  # [cell] the same memory, and one more entry, always true, for the fringe
    accepted: Flags  # [cell] as the flow has it
    pinned: Flags  # [cell]
    gain: Floats  # [cell]
    copies: Ints  # [content, period]
    free: Floats  # [server, period] MB of disk
    size: Floats  # [content] MB
    first: Ints  # [content] period
    copy_price: Floats  # [server] per MB
    copying: Copying
    offers: Records  # [arc]
    choices: Records  # [slot] its two cheapest holders' values, and what it pays with none
    cell_start: Longs  # [cell] into cell_offers
    cell_offers: Records
    tally: Records  # [1]
    touched: Ints  # cells flipped since the last accepted placement
    is_touched: Flags  # [cell]
    pairs: Records  # [server × contents + content] how far gains have moved against the server's choice
    waiting: Ints  # a ring of servers that may want to choose again
    status: Ints  # [server] IDLE, STIRRED or CALLED


def build_board(subproblem: Subproblem, tolerance: float) -> Board:
    """A server is stirred when a content's gain has moved by `tolerance` times the price of its copy."""
    demand, (servers, contents, periods) = subproblem.demand, subproblem.held.shape
    cells, size = subproblem.held.size, subproblem.catalogue["size"].copy()
    offers = np.zeros(len(demand.arcs), _OFFER)
    choices = np.zeros(len(demand.slots), _CHOICE)
    _lay_out(subproblem, offers, choices)
    pairs = np.zeros(servers * contents + 1, _PAIR)
    pairs["tolerance"] = np.append(tolerance * (np.outer(subproblem.copy_price, size) + 1e-9), np.inf)
    holds = np.append(subproblem.held, True)
    copies = (subproblem.elsewhere + subproblem.held.sum(axis=0)).astype(np.int32)
    board = Board(
        held=holds[:cells].reshape(servers, contents, periods),
        holds=holds,
        accepted=holds.copy(),
        pinned=subproblem.pinned.flatten(),
        gain=np.zeros(cells + 1),
        copies=copies,
        free=subproblem.space * _FIT - np.einsum("k,jkt->jt", size, subproblem.held),
        size=size,
        first=subproblem.catalogue["first"].copy(),
        copy_price=subproblem.copy_price,
        copying=subproblem.copying,
        offers=offers,
        choices=choices,
        cell_start=group_starts(offers["cell"], cells + 1),
        cell_offers=np.empty(len(offers), _ENTRY),
        tally=np.zeros(1, _TALLY),
        touched=np.empty(cells, np.int32),
        is_touched=np.zeros(cells, np.bool_),
        pairs=pairs,
        waiting=np.empty(servers, np.int32),
        status=np.zeros(servers, np.int32),
    )
    _value_all(board, board.cell_start.copy())
    return board


@kernel
def _lay_out(subproblem: Subproblem, offers: Records, choices: Records) -> None:
    demand = subproblem.demand
    servers, contents, periods = subproblem.held.shape
    for request, content in enumerate(subproblem.content_of):
        need, end = demand.needs[request], demand.needs[request + 1].first_slot
        left = need.volume
        for index in range(need.first_slot, end):
            slot, choice = demand.slots[index], choices[index]
            choice.first = slot.first_arc
            choice.weight = max(0.0, min(slot.limit, left))
            left -= slot.limit
            then = demand.slots[index + 1].wait if index + 1 < end else min(need.later, need.unserved)
            choice.fallback = then - slot.wait
            for arc in range(slot.first_arc, demand.slots[index + 1].first_arc):
                offer, port = offers[arc], demand.arcs[arc].port
                offer.slot, offer.cost, offer.server = index, demand.arcs[arc].cost, port // periods
                offer.value = offer.cost + demand.price[port]
                offer.pair = (
                    offer.server * contents + content if offer.server < servers else servers * contents
                )
                offer.cell = offer.pair * periods + (slot.period if offer.server < servers else 0)
    choices[-1].first = len(offers)


@kernel
def _value_all(board: Board, place: Longs) -> None:
    for index, offer in enumerate(board.offers):
        entry = board.cell_offers[place[offer.cell]]
        entry.arc, entry.slot, entry.cost = index, offer.slot, offer.cost
        place[offer.cell] += 1
    for slot in range(len(board.choices) - 1):
        revalue(board, slot)
    calm(board)
    board.tally[0].delivery = 0.0


@inner
def revalue(board: Board, slot: int) -> None:
    """Bring a slot's choice, and its part in the gains, in line with the placement and the prices."""
    choice = board.choices[slot]
    first, end = choice.first, board.choices[slot + 1].first
    best, second, winner = choice.fallback, choice.fallback, -1
    for index in range(first, end):
        offer = board.offers[index]
        if offer.cost >= second:
            break
        if board.holds[offer.cell] and offer.value < second:
            if offer.value < best:
                best, second, winner = offer.value, best, index
            else:
                second = offer.value
    horizon = max(best, choice.best)  # dearer offers earn nothing, before or after
    board.tally[0].delivery += choice.weight * (best - choice.best)
    board.tally[0].work += 4
    choice.best, choice.second, choice.winner = best, second, winner
    for index in range(first, end):
        offer = board.offers[index]
        if offer.cost > horizon:
            break
        credit = choice.weight * max(0.0, (second if index == winner else best) - offer.value)
        more = credit - offer.credit
        if more != 0:
            offer.credit = credit
            board.gain[offer.cell] += more
            pair = board.pairs[offer.pair]
            pair.stir += -more if board.holds[offer.cell] else more
            if pair.stir > pair.tolerance:
                call(board, offer.server, STIRRED)


@inner
def flip(board: Board, cell: int) -> None:
    """Add or drop one replica for one period. Whether the disk takes it is the caller's business."""
    _, contents, periods = board.held.shape
    pair, period = cell // periods, cell % periods
    server, content = pair // contents, pair % contents
    tally, holds = board.tally[0], not board.holds[cell]
    board.holds[cell] = holds
    step = 1 if holds else -1
    tally.orphans -= board.copies[content, period] == 0
    board.copies[content, period] += step
    tally.orphans += board.copies[content, period] == 0
    joined = int(period > 0 and board.holds[cell - 1]) + int(period + 1 < periods and board.holds[cell + 1])
    tally.copying += step * (1 - joined) * board.copy_price[server] * board.size[content]
    board.free[server, period] -= step * board.size[content]
    tally.work += 2
    if not board.is_touched[cell]:
        board.is_touched[cell] = True
        board.touched[tally.touched] = cell
        tally.touched += 1
    for entry in board.cell_offers[board.cell_start[cell] : board.cell_start[cell + 1]]:
        if entry.cost <= board.choices[entry.slot].second:
            revalue(board, entry.slot)


@inner
def cell_of(board: Board, server: int, content: int, period: int) -> int:
    return (server * board.held.shape[1] + content) * board.held.shape[2] + period


@inner
def call(board: Board, server: int, status: int) -> None:
    """Put a server in line to choose again."""
    if board.status[server] == IDLE:
        board.waiting[board.tally[0].tail % len(board.waiting)] = server
        board.tally[0].tail += 1
    board.status[server] = max(board.status[server], status)


@inner
def calm(board: Board) -> None:
    """Forget who was stirred."""
    tally, contents = board.tally[0], len(board.size)
    while tally.head < tally.tail:
        server = board.waiting[tally.head % len(board.waiting)]
        tally.head += 1
        board.status[server] = IDLE
        for pair in board.pairs[server * contents : (server + 1) * contents]:
            pair.stir = 0.0


@inner
def settle(board: Board, keep: bool) -> None:
    """Make the trial placement the accepted one, or go back to that."""
    tally = board.tally[0]
    for cell in board.touched[: tally.touched]:
        if board.holds[cell] != board.accepted[cell]:
            if keep:
                board.accepted[cell] = board.holds[cell]
            else:
                flip(board, cell)
        board.is_touched[cell] = False
    tally.touched, tally.delivery, tally.copying = 0, 0.0, 0.0
    calm(board)
