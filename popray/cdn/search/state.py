"""A subproblem's trial placement, with each cell's gain kept up to date at fixed bandwidth prices.

A *cell* is a server, a content and a period. Its gain is what deliveries save if the server holds the content
in that period and nothing else changes. The prices are the flow's duals, so the estimated gain of a move is
about the most that the flow can confirm.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.costs import ReplicaPrices, cell_cost, copy_cost
from popray.cdn.model.tolerances import NEGLIGIBLE_COST, NEGLIGIBLE_PRICE, PATH_ROUNDING, SEARCH_TOLERANCE
from popray.cdn.subproblem.copy_sources import CopySources, source_ms
from popray.cdn.subproblem.extract import Subproblem
from popray.common.arrays import Flags, Floats, Ints, Longs, Records, group_starts
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record

# An *option* is an arc. `value` is its cost plus its port's price, and `gain_share` its part of a gain.
_OPTION = record(cell="i4", slot="i4", pair="i4", server="i4", cost="f8", value="f8", gain_share="f8")
# For each slot: its first option, the cheapest that is held, its MB, and its costs per MB with no holder,
# with the cheapest and with the second cheapest.
_CHOICE = record(first="i4", winner="i4", weight="f8", fallback="f8", best="f8", second="f8")
_ENTRY = record(arc="i4", slot="i4", cost="f8")  # a copy of an option, stored by cell
_PAIR = record(drift="f8", tolerance="f8")  # for a server and a content
_TRIAL = record(
    delivery="f8",  # estimated change since the last accepted placement
    placement="f8",  # exact change in the replicas' cost since then, without `distance_cost`
    miscounted="i8",  # contents and periods with too few replicas, or too many
    touched="i8",
    head="i8",
    tail="i8",
    work="i8",
)
IDLE, AFFECTED, PERTURBED = 0, 1, 2


@by_reference
class SearchState(NamedTuple):
    held: Flags  # [server, content, period]
    holds: Flags  # [cell] the same memory, and one more entry, always true, for the fringe
    accepted: Flags  # [cell] the last accepted placement, which the flow routes
    pinned: Flags  # [cell]
    gain: Floats  # [cell]
    rounding: Floats  # [content] a smaller gain may be left over from updates
    surplus: Ints  # [content, period] replicas beyond the fewest that the rules allow
    leeway: Ints  # [content, period] the highest surplus that they allow
    free: Floats  # [server, period] MB of disk
    size: Floats  # [content] MB
    first: Ints  # [content] period
    replica_prices: ReplicaPrices
    copy_sources: CopySources
    options: Records  # [arc]
    choices: Records  # [slot] the values of its two cheapest holders, and its cost with none
    cell_start: Longs  # [cell] into cell_options
    cell_options: Records
    trial: Records  # [1]
    touched: Ints  # cells flipped since the last accepted placement
    is_touched: Flags  # [cell]
    pairs: Records  # [server × contents + content] how far gains have moved against the server's choice
    queue: Ints  # a circular queue of servers that should compute their best response
    status: Ints  # [server] IDLE, AFFECTED by another's change, or PERTURBED by a move


def build_search_state(subproblem: Subproblem, tolerance: float) -> SearchState:
    """A server is queued once a content's gain there has moved by `tolerance` times the cost of a copy."""
    demand, (servers, contents, periods) = subproblem.demand, subproblem.held.shape
    cells, size = subproblem.held.size, subproblem.catalogue["size"].copy()
    options = np.zeros(len(demand.arcs), _OPTION)
    choices = np.zeros(len(demand.slots), _CHOICE)
    _lay_out(subproblem, options, choices)
    pairs = np.zeros(servers * contents + 1, _PAIR)
    pairs["tolerance"] = np.append(
        tolerance * (np.outer(subproblem.replica_prices.copy.mean(axis=1), size) + NEGLIGIBLE_COST), np.inf
    )
    by_slot = (choices["weight"] * choices["fallback"])[:-1]
    at_stake = np.bincount(subproblem.content_of[demand.need_of_slot()], by_slot, contents)
    holds = np.append(subproblem.held, True)
    state = SearchState(
        held=holds[:cells].reshape(servers, contents, periods),
        holds=holds,
        accepted=holds.copy(),
        pinned=subproblem.pinned.flatten(),
        gain=np.zeros(cells + 1),
        rounding=PATH_ROUNDING * at_stake + NEGLIGIBLE_PRICE,
        surplus=(subproblem.held.sum(axis=0) - subproblem.needed).astype(np.int32),
        leeway=subproblem.most - subproblem.needed,
        free=subproblem.space * (1 + SEARCH_TOLERANCE) - np.einsum("k,jkt->jt", size, subproblem.held),
        size=size,
        first=subproblem.catalogue["first"].copy(),
        replica_prices=subproblem.replica_prices,
        copy_sources=subproblem.copy_sources,
        options=options,
        choices=choices,
        cell_start=group_starts(options["cell"], cells + 1),
        cell_options=np.empty(len(options), _ENTRY),
        trial=np.zeros(1, _TRIAL),
        touched=np.empty(cells, np.int32),
        is_touched=np.zeros(cells, np.bool_),
        pairs=pairs,
        queue=np.empty(servers, np.int32),
        status=np.zeros(servers, np.int32),
    )
    _value_all(state, state.cell_start.copy())
    return state


@kernel
def _lay_out(subproblem: Subproblem, options: Records, choices: Records) -> None:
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
                option, port = options[arc], demand.arcs[arc].port
                option.slot, option.cost, option.server = index, demand.arcs[arc].cost, port // periods
                option.value = option.cost + demand.price[port]
                option.pair = (
                    option.server * contents + content if option.server < servers else servers * contents
                )
                option.cell = option.pair * periods + (slot.period if option.server < servers else 0)
    choices[-1].first = len(options)


@kernel
def _value_all(state: SearchState, place: Longs) -> None:
    for index, option in enumerate(state.options):
        entry = state.cell_options[place[option.cell]]
        entry.arc, entry.slot, entry.cost = index, option.slot, option.cost
        place[option.cell] += 1
    for slot in range(len(state.choices) - 1):
        revalue(state, slot)
    clear_queue(state)
    state.trial[0].delivery = 0.0


@inner
def revalue(state: SearchState, slot: int) -> None:
    """Update a slot's choice of server, and its part in the gains, for the placement and the prices."""
    choice = state.choices[slot]
    first, end = choice.first, state.choices[slot + 1].first
    best, second, winner = choice.fallback, choice.fallback, -1
    for index in range(first, end):
        option = state.options[index]
        if option.cost >= second:
            break
        if state.holds[option.cell] and option.value < second:
            if option.value < best:
                best, second, winner = option.value, best, index
            else:
                second = option.value
    horizon = max(best, choice.best)  # dearer options gain nothing, before or after
    state.trial[0].delivery += choice.weight * (best - choice.best)
    state.trial[0].work += 4
    choice.best, choice.second, choice.winner = best, second, winner
    for index in range(first, end):
        option = state.options[index]
        if option.cost > horizon:
            break
        gain_share = choice.weight * max(0.0, (second if index == winner else best) - option.value)
        more = gain_share - option.gain_share
        if more != 0:
            option.gain_share = gain_share
            state.gain[option.cell] += more
            pair = state.pairs[option.pair]
            pair.drift += -more if state.holds[option.cell] else more
            if pair.drift > pair.tolerance:
                enqueue_server(state, option.server, AFFECTED)


@inner
def flip(state: SearchState, cell: int) -> None:
    """Add or drop one replica for one period. The caller checks that it fits the disk."""
    _, contents, periods = state.held.shape
    pair, period = cell // periods, cell % periods
    server, content = pair // contents, pair % contents
    trial, holds = state.trial[0], not state.holds[cell]
    state.holds[cell] = holds
    step = 1 if holds else -1
    surplus, leeway = state.surplus[content, period], state.leeway[content, period]
    trial.miscounted += int(not 0 <= surplus + step <= leeway) - int(not 0 <= surplus <= leeway)
    state.surplus[content, period] = surplus + step
    held = state.held[server, content]
    trial.placement += step * cell_cost(state.replica_prices, server, state.size[content], held, period)
    state.free[server, period] -= step * state.size[content]
    trial.work += 2
    if not state.is_touched[cell]:
        state.is_touched[cell] = True
        state.touched[trial.touched] = cell
        trial.touched += 1
    for entry in state.cell_options[state.cell_start[cell] : state.cell_start[cell + 1]]:
        if entry.cost <= state.choices[entry.slot].second:
            revalue(state, entry.slot)


@inner
def is_needed(state: SearchState, server: int, content: int, period: int) -> bool:
    """Whether the content would have too few replicas in the period unless this server holds it."""
    return state.surplus[content, period] < state.held[server, content, period]


@inner
def is_excess(state: SearchState, server: int, content: int, period: int) -> bool:
    """Whether the content would have too many replicas in the period if this server holds it."""
    return (
        state.surplus[content, period] - state.held[server, content, period] >= state.leeway[content, period]
    )


@inner
def copy_cost_before(state: SearchState, server: int, content: int, period: int) -> float:
    """The cost of the copy that a server needs in order to begin holding a content in this period."""
    rtt = 0.0
    if state.replica_prices.copy_per_ms > 0 and period > state.first[content]:
        rtt = source_ms(state.copy_sources, state.held, server, content, period - 1)
    return copy_cost(state.replica_prices, server, period, state.size[content], rtt)


@inner
def worth_of(state: SearchState, server: int, content: int, period: int) -> float:
    """What a held cell saves, net of what it costs."""
    cost = cell_cost(state.replica_prices, server, state.size[content], state.held[server, content], period)
    return state.gain[cell_of(state, server, content, period)] - cost


@inner
def weakest_holder(state: SearchState, content: int, period: int) -> int:
    """The server that may drop its replica in this period at the least loss, or −1."""
    weakest, least = -1, np.inf
    for server in range(len(state.held)):
        if state.held[server, content, period] and not state.pinned[cell_of(state, server, content, period)]:
            worth = worth_of(state, server, content, period)
            if worth < least:
                weakest, least = server, worth
    return weakest


@inner
def cell_of(state: SearchState, server: int, content: int, period: int) -> int:
    return (server * state.held.shape[1] + content) * state.held.shape[2] + period


@inner
def enqueue_server(state: SearchState, server: int, status: int) -> None:
    """Queue a server to compute its best response."""
    if state.status[server] == IDLE:
        state.queue[state.trial[0].tail % len(state.queue)] = server
        state.trial[0].tail += 1
    state.status[server] = max(state.status[server], status)


@inner
def clear_queue(state: SearchState) -> None:
    """Empty the queue of servers."""
    trial, contents = state.trial[0], len(state.size)
    while trial.head < trial.tail:
        server = state.queue[trial.head % len(state.queue)]
        trial.head += 1
        state.status[server] = IDLE
        for pair in state.pairs[server * contents : (server + 1) * contents]:
            pair.drift = 0.0


@inner
def end_trial(state: SearchState, keep: bool) -> None:
    """Accept the trial placement, or go back to the last accepted one."""
    trial = state.trial[0]
    for cell in state.touched[: trial.touched]:
        if state.holds[cell] != state.accepted[cell]:
            if keep:
                state.accepted[cell] = state.holds[cell]
            else:
                flip(state, cell)
        state.is_touched[cell] = False
    trial.touched, trial.delivery, trial.placement = 0, 0.0, 0.0
    clear_queue(state)
