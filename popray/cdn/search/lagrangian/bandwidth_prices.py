"""Delivering at a price on bandwidth in place of its limit, for moves too many to confirm by the flow."""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.tolerances import NEGLIGIBLE_PRICE, TINY
from popray.cdn.search.state import SearchState, revalue
from popray.cdn.subproblem.extract import Subproblem
from popray.common.arrays import Floats, Ints, Longs, group_starts
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, view

_MOST_PIECES = 32


@by_reference
class BandwidthPrices(NamedTuple):
    base: Floats  # [port] per MB, when it is exactly full
    slope: Floats  # [port] its rise for each MB more
    spare: Floats  # [port] MB; below 0 when overloaded
    port: Ints  # [arc]
    sent: Floats  # [arc] MB
    slot_start: Longs  # [content] into slots
    slots: Ints


def new_bandwidth_prices(subproblem: Subproblem, state: SearchState, penalty: float) -> BandwidthPrices:
    demand = subproblem.demand
    port, sent = demand.arcs["port"].copy(), demand.arcs["flow"].copy()
    content = np.repeat(subproblem.content_of, np.diff(demand.needs["first_slot"]))
    weight = state.choices["weight"]
    served = state.choices["winner"] >= 0
    paid = (weight * state.choices["best"])[served].sum()
    typical = paid / max(weight[served].sum(), TINY) + NEGLIGIBLE_PRICE
    return BandwidthPrices(
        base=demand.price.copy(),
        slope=penalty * (typical + demand.price) / np.maximum(demand.capacity, 1e-3 * weight.mean() + TINY),
        spare=demand.capacity - np.bincount(port, sent, len(demand.capacity)),
        port=port,
        sent=sent,
        slot_start=group_starts(content, len(subproblem.contents)),
        slots=np.argsort(content, kind="stable").astype(np.int32),
    )


@view
def _slots_of(prices: BandwidthPrices, content: int) -> Ints:
    return prices.slots[prices.slot_start[content] : prices.slot_start[content + 1]]


@inner
def _price_of(bandwidth_prices: BandwidthPrices, arc: int) -> float:
    port = bandwidth_prices.port[arc]
    return max(0.0, bandwidth_prices.base[port] - bandwidth_prices.slope[port] * bandwidth_prices.spare[port])


@inner
def refresh_gains(state: SearchState, bandwidth_prices: BandwidthPrices, content: int) -> None:
    """Update a content's gains for the prices that bandwidth would have without it.

    At the present prices, a replica that fills much of a port would seem to save nothing.
    """
    slots = _slots_of(bandwidth_prices, content)
    _release(state, bandwidth_prices, slots, 1.0)
    for slot in slots:
        for arc in range(state.choices[slot].first, state.choices[slot + 1].first):
            state.options[arc].value = state.options[arc].cost + _price_of(bandwidth_prices, arc)
        revalue(state, slot)
    _release(state, bandwidth_prices, slots, -1.0)
    state.trial[0].delivery = 0.0


@inner
def _release(state: SearchState, bandwidth_prices: BandwidthPrices, slots: Ints, sign: float) -> None:
    for slot in slots:
        for arc in range(state.choices[slot].first, state.choices[slot + 1].first):
            if bandwidth_prices.sent[arc] > 0:
                bandwidth_prices.spare[bandwidth_prices.port[arc]] += sign * bandwidth_prices.sent[arc]


@inner
def reroute_content(state: SearchState, bandwidth_prices: BandwidthPrices, content: int) -> None:
    """Deliver a content again, in pieces, so that a large request spreads as prices rise."""
    for slot in _slots_of(bandwidth_prices, content):
        choice, end = state.choices[slot], state.choices[slot + 1].first
        for arc in range(choice.first, end):
            bandwidth_prices.spare[bandwidth_prices.port[arc]] += bandwidth_prices.sent[arc]
            bandwidth_prices.sent[arc] = 0.0
        left = choice.weight
        while left > 0:
            cheapest, least, second = -1, choice.fallback, choice.fallback
            for arc in range(choice.first, end):
                if state.options[arc].cost >= second:
                    break
                if state.holds[state.options[arc].cell]:
                    value = state.options[arc].cost + _price_of(bandwidth_prices, arc)
                    second = min(second, max(least, value))
                    if value < least:
                        cheapest, least = arc, value
            if cheapest < 0:
                break
            port = bandwidth_prices.port[cheapest]
            until_tie = (
                second - state.options[cheapest].cost - bandwidth_prices.base[port]
            ) / bandwidth_prices.slope[port]
            piece = min(left, max(choice.weight / _MOST_PIECES, bandwidth_prices.spare[port] + until_tie))
            bandwidth_prices.sent[cheapest] += piece
            bandwidth_prices.spare[port] -= piece
            left -= piece
