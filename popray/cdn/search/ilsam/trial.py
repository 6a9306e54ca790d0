"""Deciding on a trial placement: screened by its estimated gain, then priced exactly by the flow."""

from typing import NamedTuple

import numpy as np

from popray.cdn.flow.assignment import assign, set_arc
from popray.cdn.flow.balance import BALANCED, UNFINISHED, balance
from popray.cdn.flow.graph import Flow, begin_trial, undo_trial
from popray.cdn.flow.lower_bound import least_rise
from popray.cdn.model.costs import distance_cost
from popray.cdn.model.tolerances import SEARCH_TOLERANCE
from popray.cdn.search.state import SearchState, end_trial, revalue
from popray.cdn.subproblem.copy_sources import total_ms
from popray.common.arrays import Flags, Floats, Ints, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record
from popray.common.random_numbers import mix_bits

_TOTALS = record(
    cost="f8",  # of the accepted placement, minus that of the master
    placement="f8",  # `cost` minus the flow's cost
    key="u8",  # a hash of the accepted placement
)
_KNOWN = record(key="u8", bound="f8")
_QUICK_WORK = 1000.0  # enough to decide most trials
_LONGEST_WORK = 2e7  # about a second, since a trial cannot look at the clock
UNCHANGED, SCREENED_OUT, REFUSED_BY_FLOW, ACCEPTED = 0, 1, 2, 3


@by_reference
class TrialMemory(NamedTuple):
    totals: Records  # [1]
    distance: Floats  # [content] what its copies pay for distance in the accepted placement
    tried: Floats  # [content] and in the trial; NaN where that has not been worked out
    requests: Ints  # scratch: those to assign or value again
    is_listed: Flags  # [request]
    known: Records  # a hash table of lower bounds on the flow's cost, for placements tried before
    longest: float  # the work that the flow may spend on one trial


def new_trial_memory(state: SearchState, flow: Flow, masters_cost: float) -> TrialMemory:
    """The flow must be balanced. Also copies its prices to the search state."""
    contents, requests = len(state.size), flow.first_slot
    memory = TrialMemory(
        totals=np.array([(flow.progress["bound"][0] - masters_cost, -masters_cost, 1)], _TOTALS),
        distance=np.zeros(contents),
        tried=np.full(contents, np.nan),
        requests=np.empty(requests, np.int32),
        is_listed=np.zeros(requests, np.bool_),
        known=np.zeros(1 << 15, _KNOWN),
        longest=min(1e6 + 200.0 * len(flow.edges), _LONGEST_WORK),
    )
    _sync_all(state, flow, memory)
    return memory


@kernel
def _sync_all(state: SearchState, flow: Flow, memory: TrialMemory) -> None:
    for index, option in enumerate(state.options):
        option.value = option.cost + max(0.0, flow.nodes[flow.edges[flow.first_arc + index].head].price)
    for request in range(flow.first_slot):
        _sync_request(state, flow, request)
    end_trial(state, True)
    if state.replica_prices.copy_per_ms > 0:
        for content in range(len(state.size)):
            memory.distance[content] = _distance(state, content)


@inner
def decide(state: SearchState, flow: Flow, memory: TrialMemory, ceiling: float) -> int:
    """Accept the trial placement if it costs at most `ceiling`, and otherwise undo it."""
    trial, totals, outcome = state.trial[0], memory.totals[0], UNCHANGED
    touched, (_, contents, periods) = state.touched[: trial.touched], state.held.shape
    placement, key = trial.placement, totals.key
    for cell in touched:
        if state.holds[cell] != state.accepted[cell]:
            outcome = SCREENED_OUT
            if state.cell_start[cell] < state.cell_start[cell + 1]:
                key ^= mix_bits(np.uint64(cell + 1))
            content = cell // periods % contents
            if state.replica_prices.copy_per_ms > 0 and np.isnan(memory.tried[content]):
                memory.tried[content] = _distance(state, content)
                placement += memory.tried[content] - memory.distance[content]
    known = memory.known[key % np.uint64(len(memory.known))]
    routing = ceiling - totals.placement - placement  # the most that the flow may cost
    ruled_out = trial.miscounted > 0 or (known.key == key and known.bound > routing)
    if outcome == SCREENED_OUT and not ruled_out and flow.progress[0].bound + trial.delivery <= routing:
        _reroute(state, flow, memory)
        ended, rise = balance(flow, routing, _QUICK_WORK), 0.0
        if ended == UNFINISHED:
            rise = least_rise(flow, periods)
            if flow.progress[0].bound + rise <= routing:
                ended, rise = balance(flow, routing, memory.longest if ceiling < np.inf else np.inf), 0.0
        known.key, known.bound = key, flow.progress[0].bound + rise
        if ended == BALANCED:
            outcome = ACCEPTED
            totals.placement, totals.key = totals.placement + placement, key
            totals.cost = flow.progress[0].bound + totals.placement
            _sync_changes(state, flow, memory)
        else:
            outcome = REFUSED_BY_FLOW
            undo_trial(flow)
    if state.replica_prices.copy_per_ms > 0:
        for cell in touched:
            content = cell // periods % contents
            if outcome == ACCEPTED and not np.isnan(memory.tried[content]):
                memory.distance[content] = memory.tried[content]
            memory.tried[content] = np.nan
    end_trial(state, outcome == ACCEPTED)
    return outcome


@inner
def _distance(state: SearchState, content: int) -> float:
    ms = total_ms(state.copy_sources, state.held, content, state.first[content])
    return distance_cost(state.replica_prices, state.size[content], ms)


@inner
def _list(memory: TrialMemory, count: int, request: int) -> int:
    if request < 0 or memory.is_listed[request]:
        return count
    memory.is_listed[request], memory.requests[count] = True, request
    return count + 1


@inner
def _reroute(state: SearchState, flow: Flow, memory: TrialMemory) -> None:
    begin_trial(flow)
    count = 0
    for cell in state.touched[: state.trial[0].touched]:
        if state.holds[cell] != state.accepted[cell]:
            for entry in state.cell_options[state.cell_start[cell] : state.cell_start[cell + 1]]:
                count = _list(memory, count, set_arc(flow, flow.first_arc + entry.arc, state.holds[cell]))
    for request in memory.requests[:count]:
        memory.is_listed[request] = False
        assign(flow, request)


@inner
def _sync_changes(state: SearchState, flow: Flow, memory: TrialMemory) -> None:
    """Copy to the search state the prices and amounts that the latest trial changed."""
    progress, count = flow.progress[0], 0
    for saved in flow.saved_nodes[: progress.saved_nodes]:
        node = flow.nodes[saved.index]
        if saved.index < flow.first_slot:
            count = _list(memory, count, saved.index)
        elif saved.index >= flow.first_port and node.price != saved.first:  # its price before the trial
            for edge in flow.incoming[node.first_in : flow.nodes[saved.index + 1].first_in]:
                option = state.options[edge - flow.first_arc]
                option.value = option.cost + max(0.0, node.price)
                revalue(state, option.slot)
    for saved in flow.saved_edges[: progress.saved_edges]:
        if saved.index < flow.first_arc:
            count = _list(memory, count, flow.edges[saved.index].tail)
    for request in memory.requests[:count]:
        memory.is_listed[request] = False
        _sync_request(state, flow, request)


@inner
def _sync_request(state: SearchState, flow: Flow, request: int) -> None:
    """Set each slot's weight in MB, and its fallback: what a MB would cost if no holder were near.

    A slot that gets what is due falls back on the request's cheapest other slot with room, as if any server
    could hold the content. Any other slot falls back on the request's current marginal price.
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
        choice, due = state.choices[slot], max(0.0, min(left, edge.limit))
        left -= edge.limit
        if edge.flow > 0 and edge.flow >= due * (1 - SEARCH_TOLERANCE):
            choice.weight = edge.flow
            choice.fallback = max(node.price, second if edge.head == winner else best) - edge.cost
        else:
            choice.weight = due if due > 0 else min(edge.limit, node.load)
            choice.fallback = node.price - edge.cost
        revalue(state, slot)
