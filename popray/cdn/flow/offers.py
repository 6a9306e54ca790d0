"""Giving a simplex tree the slots and arcs that look best at some prices, from all that the model allows.

`fill`, `follow` and `offer_arcs` each see to a range of requests, and return the one at which they stopped.
That is before the range's end if the tree needs more room.
"""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.flow.simplex import Tree, add_arc, add_slot, has_room, move_leaf, pivot, potential, send
from popray.cdn.model.costs import backlog_price, backlog_weight, due, least_price_per_mb, price_per_mb
from popray.cdn.model.model import Model, can_reach
from popray.cdn.model.network import farthest_from, find_more_holders
from popray.cdn.model.tolerances import FLOW_ROUNDING, PRICE_IMPROVEMENT
from popray.cdn.solution.master import Master, shares_of
from popray.common.arrays import Flags, Floats, Ints, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record

# Prices are per MB, and as in `Demand`.
_NEED = record(
    request="i4",
    is_exact="?",
    whole="f8",
    volume="f8",
    urgency="f8",  # the price of being behind in its first period
    first_wait="f8",
    on_time="f8",  # what its waits sum to if it is never behind
    later="f8",  # the wait of the first period after the span; infinite if its content's life ends sooner
    unserved="f8",
)
# The current request's edge to its slot (or 0), and its best new holder (or one of the two below).
_OFFER = record(entry="i4", server="i4", wait="f8", cost="f8", value="f8")
_NONE, _NOT_SOUGHT = -1, -2
_SPARE_ARCS = 4  # that a slot keeps outside the tree
# A holder is offered even if it is dearer by this share of the slot's congestion. Else a rise in price would
# pass to only one more port in each round.
_NEAR_TIE = 0.1


@by_reference
class Market(NamedTuple):
    """Periods are counted from the span's start."""

    held: Flags
    needs: Records  # in the tree's order: the most urgent first
    start: int
    price: Floats  # [period, server] infinite for a port that is not on offer
    lowest: Floats  # [period] at most the lowest of those
    offers: Records  # [period] scratch
    is_listed: Flags  # [server] scratch: the current slot has an arc to it


def new_market(model: Model, held: Flags, periods: range, requests: Ints, is_exact: Flags) -> Market:
    needs, count, servers = np.zeros(len(requests), _NEED), len(periods), len(model.disk)
    needs["request"], needs["is_exact"] = requests, is_exact
    _price_needs(model, needs, periods.stop)
    # Those of about the same urgency stay in their order, which is kinder to the processor's cache.
    needs = needs.take(np.argsort((-8 * np.log2(needs["urgency"])).astype(np.int16), kind="stable"))
    prices = np.empty((count, servers)), np.empty(count)
    return Market(held, needs, periods.start, *prices, np.empty(count, _OFFER), np.zeros(servers, np.bool_))


@kernel
def _price_needs(model: Model, needs: Records, end: int) -> None:
    for need in needs:
        request = model.requests[need.request]
        content = model.contents[request.content]
        last_due = request.period + request.due_periods - 1
        wait = 0.0
        need.whole, need.later = request.count * content.size, np.inf
        need.volume = need.whole * due(request, content.last)
        need.urgency = _backlog(model, need, request.period)
        for period in range(request.period, content.last + 1):
            backlog = _backlog(model, need, period)
            if period == end:
                need.later = wait
            if period < last_due:
                need.first_wait -= backlog
                need.on_time -= backlog * need.whole * due(request, period)
            else:
                wait += backlog
        need.unserved = wait


@inner
def _backlog(model: Model, need: Any, period: int) -> float:
    """What it costs a MB to be behind at the end of a period."""
    request, network, prices = model.requests[need.request], model.network, model.request_prices
    content, layer = model.contents[request.content], network.layer_of[period]
    rtt = (
        farthest_from(network, request.site, layer)
        if need.is_exact
        else network.farthest_bound[layer, request.site]
    )
    return backlog_price(prices, request, content, rtt) * backlog_weight(prices, content, period) / need.whole


@kernel
def fill(model: Model, market: Market, tree: Tree, first_need: int, end_need: int) -> int:
    """Serve each request from the cheapest ports that are not yet full."""
    offers, edges = market.offers, tree.edges
    for index in range(first_need, end_need):
        need, (first, end) = market.needs[index], _list_slots(model, market, tree, index)
        seen, wait = first, need.first_wait
        while edges[index].direction == 0 and edges[index].flow > FLOW_ROUNDING * need.volume:
            if not has_room(tree, 1):
                return index
            best, least = -1, need.unserved
            for period in range(first, end):
                offer = offers[period]
                if period == seen:
                    if wait >= least:
                        break
                    offer.wait, offer.server, seen = wait, _NOT_SOUGHT, seen + 1
                    wait += _backlog(model, need, market.start + period)
                is_full = offer.entry > 0 and edges[offer.entry].direction < 0
                if not is_full and offer.wait + market.lowest[period] < least:
                    if offer.server == _NOT_SOUGHT:
                        _find_holder(model, market, need, period, need.unserved - offer.wait)
                    if offer.server >= 0 and offer.wait + offer.value < least:
                        best, least = period, offer.wait + offer.value
            if best < 0:
                break
            offer, arc = offers[best], _accept(model, market, tree, index, best)
            entry, port = edges[offer.entry], edges[edges[arc].head]
            if entry.direction > 0:
                move_leaf(tree, entry.head, arc)
            if not pivot(tree, offer.entry if entry.direction > 0 else arc, False):
                break
            if port.direction != 0:
                _withdraw(market, best, offer.server)
                offer.server = _NOT_SOUGHT
    return end_need


@inner
def _withdraw(market: Market, period: int, server: int) -> None:
    market.price[period, server], lowest = np.inf, np.inf
    for price in market.price[period]:
        lowest = min(lowest, price)
        if lowest == market.lowest[period]:
            return
    market.lowest[period] = lowest


@kernel
def follow(master: Master, model: Model, market: Market, tree: Tree, first_need: int, end_need: int) -> int:
    """Send the master's deliveries through a new tree. `settle` must come next."""
    for index in range(first_need, end_need):
        need, (period, _) = market.needs[index], _list_slots(model, market, tree, index)
        request, shares, wait = model.requests[need.request], shares_of(master, need.request), need.first_wait
        if not has_room(tree, len(shares)):
            return index
        for share in shares:
            while period < share.period - market.start:
                period, wait = period + 1, wait + _backlog(model, need, market.start + period)
            offer, amount = market.offers[period], share.fraction * need.whole
            offer.wait, offer.server = wait, share.server
            offer.cost = price_per_mb(model.request_prices, request, need.whole, share.server, share.rtt)
            if amount > 0 and market.price[period, share.server] < np.inf:
                arc = _accept(model, market, tree, index, period)
                send(tree, offer.entry, arc, amount)
    return end_need


@kernel
def offer_arcs(model: Model, market: Market, tree: Tree, first_need: int, end_need: int) -> int:
    """Give each request an arc in every slot that it uses and in one more, where that could gain."""
    edges = tree.edges
    for index in range(first_need, end_need):
        need, price = market.needs[index], potential(tree, index)
        (first, end), wait, best, most = _list_slots(model, market, tree, index), need.first_wait, -1, 0.0
        if not has_room(tree, end - first):
            return index
        latest = end - 1
        while latest > first and market.offers[latest].entry == 0:
            latest -= 1
        for period in range(first, end):
            offer = market.offers[period]
            slot, is_used = edges[offer.entry].head, offer.entry > 0 and edges[offer.entry].direction <= 0
            offer.wait, worth = wait, potential(tree, slot) if is_used else price - wait
            worth -= PRICE_IMPROVEMENT * abs(worth)
            if worth > market.lowest[period]:
                arc = tree.nodes[slot].first if offer.entry > 0 else 0
                _mark(market, tree, arc, True)
                _find_holder(
                    model, market, need, period, worth + is_used * _NEAR_TIE * (worth - edges[arc].cost)
                )
                _mark(market, tree, arc, False)
                if offer.server >= 0 and is_used:
                    _accept(model, market, tree, index, period)
                elif offer.server >= 0 and worth - offer.value > most:
                    best, most = period, worth - offer.value
            wait += _backlog(model, need, market.start + period)
            if wait > price and period >= latest:
                break
        if best >= 0:
            _accept(model, market, tree, index, best)
    return end_need


@inner
def _list_slots(model: Model, market: Market, tree: Tree, index: int) -> tuple[int, int]:
    """Note a request's slots in `offers`. Returns the range of its periods."""
    request = model.requests[market.needs[index].request]
    first = request.period - market.start
    end = min(len(market.offers), model.contents[request.content].last + 1 - market.start)
    for period in range(first, end):
        market.offers[period].entry = 0
    entry = tree.nodes[index].first
    while entry > 0:
        market.offers[tree.nodes[tree.edges[entry].head].period].entry = entry
        entry = tree.edges[entry].next
    return first, end


@inner
def _mark(market: Market, tree: Tree, arc: int, is_listed: bool) -> None:
    while arc > 0:
        market.is_listed[(tree.edges[arc].head - tree.requests) % len(market.is_listed)] = is_listed
        arc = tree.edges[arc].next


@inner
def _accept(model: Model, market: Market, tree: Tree, index: int, period: int) -> int:
    """The arc for a period's offer. If it is new, it may take the place of the slot's dearest spare one."""
    offer, need, edges = market.offers[period], market.needs[index], tree.edges
    if offer.entry == 0:
        limit = need.whole * model.requests[need.request].pace
        offer.entry = add_slot(tree, index, period, offer.wait, limit, need.volume)
    slot, first_port = edges[offer.entry].head, period * market.price.shape[1]
    arc, spare, worst, dearest = tree.nodes[slot].first, 0, -1, -np.inf
    while arc > 0:
        edge = edges[arc]
        server = edge.head - tree.requests - first_port
        if server == offer.server:
            return arc
        if edge.direction > 0 and edge.flow == 0:
            spare += 1
            if edge.cost + market.price[period, server] > dearest:
                worst, dearest = arc, edge.cost + market.price[period, server]
        arc = edge.next
    return add_arc(tree, slot, first_port + offer.server, offer.cost, worst if spare >= _SPARE_ARCS else -1)


@inner
def _find_holder(model: Model, market: Market, need: Any, period: int, worth: float) -> None:
    """Offer the unlisted holder that is cheapest with its port's price, if that is below `worth`."""
    request, network, prices = model.requests[need.request], model.network, model.request_prices
    offer, price, lowest = market.offers[period], market.price[period], market.lowest[period]
    layer = network.layer_of[market.start + period]
    holds = market.held[request.content, market.start + period]
    offer.server, offer.value = _NONE, worth
    near, floor = network.near[layer, request.site], 0.0
    others, is_sorted, wanted = near, True, 1
    radius = near[-1].rtt if len(near) < network.stores else np.inf
    while True:
        for other in others:
            server = other.server
            if holds[server] and floor + price[server] < offer.value and not market.is_listed[server]:
                if can_reach(request, other.rtt):
                    cost = price_per_mb(prices, request, need.whole, server, other.rtt)
                    if cost + price[server] < offer.value:
                        offer.server, offer.cost, offer.value = server, cost, cost + price[server]
                if is_sorted:
                    floor = least_price_per_mb(prices, request, need.whole, other.rtt)
                    if floor + lowest >= offer.value or not can_reach(request, other.rtt):
                        return
        if radius == np.inf or not can_reach(request, radius):
            return
        floor = least_price_per_mb(prices, request, need.whole, radius)
        if floor + lowest >= offer.value:
            return
        count, radius = find_more_holders(network, request.site, layer, holds, wanted)
        others, is_sorted, wanted = network.found[0, :count], False, 4 * wanted
