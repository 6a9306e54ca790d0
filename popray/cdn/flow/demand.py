"""The input of a flow: requests and the ways to serve each, as a layered graph in MB.

    *need* (a request) → *slot* (the request in one period) → *port* (a server in one period)

Deliveries cannot run ahead of what is due, so backlog is linear in them. It becomes a price on each slot that
rises with the period, and a higher price on not being served at all.
"""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.model.costs import backlog_price, backlog_weight, due, least_price_per_mb, price_per_mb
from popray.cdn.model.model import Model, can_reach, cell_is_pinned
from popray.cdn.model.network import Network, farthest_from, find_more_holders, unlisted_trip
from popray.cdn.model.tolerances import NEGLIGIBLE_PRICE, PRICE_IMPROVEMENT
from popray.cdn.solution.master import Master, shares_of
from popray.common.arrays import Flags, Floats, Ints, Longs, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record, view
from popray.common.heap import new_heap, pop, push
from popray.common.random_numbers import mix_bits

# Prices are per MB. `needs` and `slots` end with a sentinel that holds the last offset.
NEED = record(
    request="i4",
    content="i4",
    first_slot="i4",
    due_slots="i4",  # its first so many slots are on time
    volume="f8",  # MB that could be delivered within the content's life
    whole="f8",  # MB for a fraction of 1
    unserved="f8",  # the price of not being served
    later="f8",  # the backlog price of the first slot that was left out; infinite if none was
)
SLOT = record(
    period="i4",
    first_arc="i4",
    limit="f8",  # MB
    wait="f8",  # its backlog price, which is 0 for the last slot that is on time
    beyond="f8",  # a lower bound on the cost of any holder that has no arc
)
ARC = record(port="i4", cost="f8", flow="f8")  # port = place in `servers` × periods + period; cheapest first
_CANDIDATE = record(server="i4", cost="f8")

_BAND_GROWTH = 1.5  # a band of alternatives ends at this multiple of the rank at which it begins
_DRAWS = 3  # servers that are tried for each alternative
_NEAR_TIE = 1.5  # an alternative may cost this multiple of a holder's delivery, plus that holder's price
_FEWEST = 5  # own servers that a slot has arcs to, however many of them hold the content
AMPLE = 4  # towards a slot's reach, a holder with much spare bandwidth counts this much, any other 1


@by_reference
class Demand(NamedTuple):
    needs: Records  # NEED
    slots: Records  # SLOT
    arcs: Records  # ARC; its flow is the master's
    servers: Ints  # the subproblem's own, then the fringe
    capacity: Floats  # [port] MB that these requests may use
    price: Floats  # [port] the master's

    def need_of_slot(self) -> Longs:
        return np.repeat(np.arange(len(self.needs) - 1), np.diff(self.needs["first_slot"]))

    def slot_of_arc(self) -> Longs:
        return np.repeat(np.arange(len(self.slots) - 1), np.diff(self.slots["first_arc"]))


@by_reference
class Scope(NamedTuple):
    """Which arcs to list. Those that the master uses always are."""

    requests: Ints  # ascending
    reach: Ints  # [request] fringe holders to give each slot arcs to, counted as AMPLE says
    late_slots: Ints  # [request] slots to add after the last that is on time or in use
    # A request with no late slots is not expected to fall behind, so its backlog gets only a lower bound.
    width: int  # a slot gets arcs to own servers, cheapest first, until so many of them hold the content
    most: int  # or until it has so many arcs to them
    alternatives: int = 0  # more arcs for a congested slot, in each band of distance
    random_seed: int = 0  # for those
    further: bool = True  # whether to look beyond a site's list of nearest stores


@by_reference
class _DemandBuilder(NamedTuple):
    needs: Records
    slots: Records
    arcs: Records
    servers: Ints
    local: Ints  # [server] its place in `servers`, or −1
    own: int
    counts: Longs  # [2] of servers and arcs
    found: Records  # _CANDIDATE, for the current slot
    seen: Longs  # [server] the last slot that met it
    heap: Records  # servers beyond the site's list, by round trip
    offers: Records  # a heap of servers that were met, by `_ranking`
    cost: Floats  # [server] of those
    listed: Longs  # [server] the last slot that has an arc to it


def build_demand(model: Model, master: Master, own: Ints, scope: Scope, portion: float = 1.0) -> Demand:
    """`portion` is how much of the spare bandwidth these requests may take."""
    servers, periods = len(model.disk), model.periods
    needs = np.zeros(len(scope.requests) + 1, NEED)
    _lay_out(model, master, scope, needs)
    slots = np.zeros(needs[-1]["first_slot"] + 1, SLOT)
    room = len(slots) * (min(len(own), scope.most) + 4) + servers
    while True:
        builder = _DemandBuilder(
            needs=needs,
            slots=slots,
            arcs=np.empty(room, ARC),
            servers=np.empty(servers, np.int32),
            local=np.full(servers, -1, np.int32),
            own=len(own),
            counts=np.array([len(own), 0], np.int64),
            found=np.empty(servers, _CANDIDATE),
            seen=np.full(servers, -1, np.int64),
            heap=new_heap(servers),
            offers=new_heap(servers),
            cost=np.empty(servers),
            listed=np.full(servers, -1, np.int64),
        )
        builder.servers[: len(own)], builder.local[own] = own, np.arange(len(own))
        if _fill(model, master, scope, builder):
            break
        room *= 3
    members, arcs = builder.servers[: builder.counts[0]].copy(), builder.arcs[: builder.counts[1]]
    spare = portion * np.maximum(0.0, model.bandwidth[members] - master.load[members]).ravel()
    in_use = np.bincount(arcs["port"], arcs["flow"], len(members) * periods)
    return Demand(needs, slots, arcs, members, spare + in_use, master.price[members].ravel())


@kernel
def _lay_out(model: Model, master: Master, scope: Scope, needs: Records) -> None:
    for position, index in enumerate(scope.requests):
        request, shares = model.requests[index], shares_of(master, index)
        last = request.period + request.due_periods - 1
        if len(shares) > 0:
            last = max(last, shares[-1].period)
        last = min(last + scope.late_slots[position], model.contents[request.content].last)
        needs[position + 1].first_slot = needs[position].first_slot + last - request.period + 1


@kernel
def _fill(model: Model, master: Master, scope: Scope, builder: _DemandBuilder) -> bool:
    """Fill in the needs, slots and arcs. False if the array of arcs is too small."""
    for position, index in enumerate(scope.requests):
        request, need = model.requests[index], builder.needs[position]
        content = model.contents[request.content]
        slots = builder.slots[need.first_slot : builder.needs[position + 1].first_slot]
        need.request, need.content, need.due_slots = index, request.content, request.due_periods
        need.whole = request.count * content.size
        need.volume = need.whole * due(request, content.last)
        _price_waiting(model, request, need, slots, scope.late_slots[position] > 0)
        for offset, slot in enumerate(slots):
            if builder.counts[1] + len(builder.local) > len(builder.arcs):
                return False
            slot.first_arc, slot.limit = builder.counts[1], need.whole * request.pace
            number = need.first_slot + offset
            count, beyond = _find_servers(model, master, scope, builder, need, number, scope.reach[position])
            slot.beyond = beyond
            if scope.alternatives > 0:
                count = _add_alternatives(model, master, scope, builder, need, number, count)
            _add_arcs(model, master, builder, need, slot.period, count)
    builder.slots[-1].first_arc = builder.counts[1]
    return True


@view
def _price_waiting(model: Model, request: Any, need: Any, slots: Records, exactly: bool) -> None:
    """Set the backlog price of each slot, and the price of not being served."""
    network, content = model.network, model.contents[request.content]
    wait, zero, price, layer = 0.0, 0.0, 0.0, -1
    need.later = np.inf
    for offset in range(content.last - request.period + 1):
        if offset < len(slots):
            slots[offset].period, slots[offset].wait = request.period + offset, wait
        elif offset == len(slots):
            need.later = wait - zero
        if offset == request.due_periods - 1:
            zero = wait
        if layer != network.layer_of[request.period + offset]:
            layer = network.layer_of[request.period + offset]
            rtt = (
                farthest_from(network, request.site, layer)
                if exactly
                else network.farthest_bound[layer, request.site]
            )
            price = backlog_price(model.request_prices, request, content, rtt) / need.whole
        wait += price * backlog_weight(model.request_prices, content, request.period + offset)
    need.unserved = wait - zero
    for slot in slots:
        slot.wait -= zero


@view
def _find_servers(
    model: Model, master: Master, scope: Scope, builder: _DemandBuilder, need: Any, slot: int, reach: int
) -> tuple[int, float]:
    """List in `builder.found`, cheapest first, the servers that a slot gets arcs to.

    Returns their number, and a lower bound on the cost of any holder that was left out.

    Servers are met in order of round trip. With egress prices that is not the order of cost, so each waits in
    `builder.offers` until no farther one could be cheaper.
    """
    network, prices, request = model.network, model.request_prices, model.requests[need.request]
    content, period = model.contents[need.content], builder.slots[slot].period
    layer = network.layer_of[period]
    near, holds = network.near[layer, request.site], master.held[need.content, period]
    count, rank, offered, waiting, rtt, radius = 0, 0, 0, -1, 0.0, np.inf
    left, width, own_left = reach, scope.width, min(builder.own, scope.most)
    floor = 0.0  # no server that has not been met is cheaper
    while left > 0 or (reach == 0 and own_left > 0):
        is_exhausted = rtt == np.inf or (rank == len(near) and waiting <= 0)
        if offered > 0 and (builder.offers[0].key <= floor or is_exhausted):
            _, server, offered = pop(builder.offers, offered)
            if own_left > 0 and 0 <= builder.local[server] < builder.own:
                width -= holds[server] and model.bandwidth[server, period] > 0 and reach > 0
                own_left = own_left - 1 if width > 0 or count < _FEWEST else 0
                if not holds[server] and cell_is_pinned(model.ruled, content, server, period):
                    continue
            elif holds[server] and reach > 0 and model.bandwidth[server, period] > 0:
                bandwidth = model.bandwidth[server, period]
                spare = bandwidth - master.load[server, period]
                left -= AMPLE if spare > max(0.6 * bandwidth, 8 * need.whole * request.pace) else 1
            else:
                continue
            if model.bandwidth[server, period] > 0:
                count = _insert(builder.found, count, server, builder.cost[server])
            continue
        if rtt == np.inf:
            break
        if rank < len(near):
            server, rtt = near[rank].server, near[rank].rtt
            builder.seen[server] = slot
            rank += 1
        else:
            if waiting < 0 and len(near) < network.stores:
                if left < reach <= 2 * AMPLE or not scope.further:  # a small reach is content with one holder
                    break
                waiting, radius = _queue_further(
                    network, builder, holds, request.site, layer, slot, left, scope.most
                )
            if waiting <= 0:
                rtt = radius
                break
            rtt, server, waiting = pop(builder.heap, waiting)
        if not can_reach(request, rtt):
            rtt = np.inf
        elif holds[server] or (own_left > 0 and 0 <= builder.local[server] < builder.own):
            key = builder.cost[server] = price_per_mb(prices, request, need.whole, server, rtt)
            if builder.own > 0:
                key = _ranking(model, master, need.content, server, period, key)
            offered = push(builder.offers, offered, key, server)
            floor = least_price_per_mb(prices, request, need.whole, rtt)
    beyond = np.inf
    for offer in builder.offers[:offered]:
        beyond = min(beyond, builder.cost[offer.item])
    if rtt < np.inf and can_reach(request, rtt):
        beyond = min(beyond, least_price_per_mb(prices, request, need.whole, rtt))
    return count, beyond


@inner
def _ranking(model: Model, master: Master, content: int, server: int, period: int, cost: float) -> float:
    """The cost by which a subproblem ranks a server. Its few arcs must not all lead to the same few servers.

    So the price of a server's bandwidth takes back its advantage in egress, and ties fall differently for
    each content.
    """
    advantage = model.request_prices.highest_egress - model.request_prices.egress[server]
    draw = float(mix_bits(np.uint64(content * len(model.disk) + server)) >> np.uint64(40)) * 2.0**-24
    markup = min(advantage, master.price[server, period]) if advantage > 0 else 0.0
    return cost + markup + draw * (PRICE_IMPROVEMENT * cost + NEGLIGIBLE_PRICE)


@inner
def _queue_further(
    network: Network,
    builder: _DemandBuilder,
    holds: Flags,
    site: int,
    layer: int,
    slot: int,
    wanted: int,
    most: int,
) -> tuple[int, float]:
    """Push the holders beyond a site's list on the heap, and all own servers if one of those is own."""
    size, radius, all_own = 0, np.inf, wanted == 0
    if wanted > 0:
        count, radius = find_more_holders(network, site, layer, holds, wanted)
        for other in network.found[0, :count]:
            is_own = 0 <= builder.local[other.server] < builder.own
            if (is_own or holds[other.server]) and builder.seen[other.server] != slot and other.rtt <= radius:
                size = push(builder.heap, size, other.rtt, other.server)
                builder.seen[other.server] = slot
                all_own |= is_own and holds[other.server] and radius == np.inf
    for server in builder.servers[: builder.own if all_own and builder.own <= most else 0]:
        if builder.seen[server] != slot:
            size = push(builder.heap, size, unlisted_trip(network, site, server, layer), server)
    return size, radius


@inner
def _add_alternatives(
    model: Model, master: Master, scope: Scope, builder: _DemandBuilder, need: Any, slot: int, count: int
) -> int:
    """Add arcs at all distances to a congested slot's in `builder.found`, and return the new count.

    The site's list is cut into bands that grow geometrically. Each band gives a few servers at random, from
    those that are competitive at their prices. Taking the cheapest would send every slot to the same few
    servers.
    """
    request, network, period = model.requests[need.request], model.network, builder.slots[slot].period
    holds, near = master.held[need.content, period], network.near[network.layer_of[period], request.site]
    prices, limit, is_congested = model.request_prices, 0.0, False
    for place in range(count):
        server, cost = builder.found[place].server, builder.found[place].cost
        builder.listed[server] = slot
        if holds[server]:
            price = master.price[server, period]
            limit, is_congested = max(limit, _NEAR_TIE * cost + price), is_congested or price > 0
    first, draw = 0, mix_bits(np.uint64(scope.random_seed) + np.uint64(need.request * 64 + period))
    while is_congested and first < len(near):
        if least_price_per_mb(prices, request, need.whole, near[first].rtt) >= limit:
            break
        band, draw = near[first : max(first + 1, int(_BAND_GROWTH * first))], mix_bits(draw)
        start, taken, tried = int(draw >> np.uint64(40)), 0, 0
        for offset in range(len(band)):
            neighbour = band[(start + offset) % len(band)]
            server = neighbour.server
            is_own = 0 <= builder.local[server] < builder.own
            may_hold = is_own and not cell_is_pinned(
                model.ruled, model.contents[need.content], server, period
            )
            if (
                (holds[server] or may_hold)
                and model.bandwidth[server, period] > 0
                and builder.listed[server] != slot
            ):
                cost = price_per_mb(prices, request, need.whole, server, neighbour.rtt)
                if cost + master.price[server, period] < limit and can_reach(request, neighbour.rtt):
                    count, taken = _insert(builder.found, count, server, cost), taken + 1
                tried += 1
                if taken == scope.alternatives or tried == _DRAWS * scope.alternatives:
                    break
        first += len(band)
    return count


@inner
def _insert(found: Records, count: int, server: int, cost: float) -> int:
    """Keeps `found` sorted by cost, and returns the new count."""
    place = count
    while place > 0 and found[place - 1].cost > cost:
        found[place] = found[place - 1]
        place -= 1
    found[place].server, found[place].cost = server, cost
    return count + 1


@view
def _add_arcs(
    model: Model, master: Master, builder: _DemandBuilder, need: Any, period: int, count: int
) -> None:
    request, found, shares = model.requests[need.request], builder.found, shares_of(master, need.request)
    for share in shares:
        if share.period == period and _place_of(found[:count], share.server) < 0:
            cost = price_per_mb(model.request_prices, request, need.whole, share.server, share.rtt)
            count = _insert(found, count, share.server, cost)
    arcs = builder.arcs[builder.counts[1] : builder.counts[1] + count]
    for place, arc in enumerate(arcs):
        server = found[place].server
        if builder.local[server] < 0:
            builder.local[server], builder.servers[builder.counts[0]] = builder.counts[0], server
            builder.counts[0] += 1
        arc.port = builder.local[server] * master.held.shape[1] + period
        arc.cost, arc.flow = found[place].cost, 0.0
    for share in shares:
        if share.period == period:
            arcs[_place_of(found[:count], share.server)].flow += share.fraction * need.whole
    builder.counts[1] += count


@inner
def _place_of(found: Records, server: int) -> int:
    for place in range(len(found)):
        if found[place].server == server:
            return place
    return -1
