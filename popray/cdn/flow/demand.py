"""The requests of a subproblem, and the ways to serve each, as a layered graph in MB.

    request → *slot* (the request in one period) → *port* (a server in one period)

A request is never behind by less than nothing, so backlog is linear in what is delivered: it is a
price on each slot, rising with the period, and a higher one on not being served at all.
"""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.model.latency_graph import NEIGHBOUR
from popray.cdn.model.model import Model, delivery_price, due, is_pinned, usual_backlog_price
from popray.cdn.model.network import Network, farthest_from, look_further, unlisted_trip
from popray.cdn.solution.master import Master, shares_of
from popray.common.arrays import Flags, Floats, Ints, Longs, Records
from popray.common.compiled import inner, kernel, record, view
from popray.common.heap import new_heap, pop, push

# Prices are per MB. Each array ends with one more entry, that closes the last run.
NEED = record(
    request="i4",
    content="i4",
    first_slot="i4",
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
    beyond="f8",  # no holder that was left out is cheaper than this
)
ARC = record(port="i4", cost="f8", flow="f8")  # port = place in `servers` × periods + period; cheapest first

_FEWEST = 5  # servers on offer to a slot, however many of them hold
AMPLE = 4  # how much of a slot's reach one holder with plenty to spare takes up; any other takes 1


class Demand(NamedTuple):
    needs: Records  # NEED
    slots: Records  # SLOT
    arcs: Records  # ARC; its flow is the master's
    servers: Ints  # the subproblem's own, then the fringe
    capacity: Floats  # [port] MB that these requests may use
    price: Floats  # [port] the master's


class Scope(NamedTuple):
    """Which arcs to list. Those that the master uses always are."""

    requests: Ints  # ascending
    reach: Ints  # [request] how many holders that cannot move to offer each slot, counted as for AMPLE
    lateness: Ints  # [request] slots to add after the last that is on time or in use
    # A request with none is not expected to fall behind, so a lower bound on the price of that will do.
    width: int  # own servers are offered, nearest first, whether or not they hold, until so many that do
    most: int  # or until so many in all
    further: bool = True  # whether to look beyond a site's list of nearest stores
    end: int = 1 << 30  # no slot is in this period or later


class _Draft(NamedTuple):
    needs: Records
    slots: Records
    arcs: Records
    servers: Ints
    local: Ints  # [server] its place in `servers`, or −1
    own: int
    counts: Longs  # [2] of servers and arcs
    found: Records  # NEIGHBOUR, for the slot at hand
    seen: Longs  # [server] the last slot that met it
    heap: Records


def build_demand(model: Model, master: Master, own: Ints, scope: Scope, portion: float = 1.0) -> Demand:
    """`portion` is how much of the spare bandwidth these requests may take."""
    servers, periods = len(model.disk), model.periods
    needs = np.zeros(len(scope.requests) + 1, NEED)
    _lay_out(model, master, scope, needs)
    slots = np.zeros(needs[-1]["first_slot"] + 1, SLOT)
    room = len(slots) * (min(len(own), scope.most) + 4) + servers
    while True:
        draft = _Draft(
            needs=needs,
            slots=slots,
            arcs=np.empty(room, ARC),
            servers=np.empty(servers, np.int32),
            local=np.full(servers, -1, np.int32),
            own=len(own),
            counts=np.array([len(own), 0], np.int64),
            found=np.empty(servers, NEIGHBOUR),
            seen=np.full(servers, -1, np.int64),
            heap=new_heap(servers),
        )
        draft.servers[: len(own)], draft.local[own] = own, np.arange(len(own))
        if _fill(model, master, scope, draft):
            break
        room *= 3
    members, arcs = draft.servers[: draft.counts[0]].copy(), draft.arcs[: draft.counts[1]]
    spare = portion * np.maximum(0.0, model.bandwidth[members, None] - master.load[members]).ravel()
    in_use = np.bincount(arcs["port"], arcs["flow"], len(members) * periods)
    return Demand(needs, slots, arcs, members, spare + in_use, master.price[members].ravel())


@kernel
def _lay_out(model: Model, master: Master, scope: Scope, needs: Records) -> None:
    for position, index in enumerate(scope.requests):
        request, shares = model.requests[index], shares_of(master, index)
        last = request.period + request.on_time - 1
        if len(shares) > 0:
            last = max(last, shares[-1].period)
        last = min(last + scope.lateness[position], model.contents[request.content].last, scope.end - 1)
        needs[position + 1].first_slot = needs[position].first_slot + last - request.period + 1


@kernel
def _fill(model: Model, master: Master, scope: Scope, draft: _Draft) -> bool:
    """False if the arcs do not fit."""
    for position, index in enumerate(scope.requests):
        request, need = model.requests[index], draft.needs[position]
        content = model.contents[request.content]
        slots = draft.slots[need.first_slot : draft.needs[position + 1].first_slot]
        need.request, need.content = index, request.content
        need.whole = request.count * content.size
        need.volume = need.whole * due(request, content.last)
        _price_waiting(model, request, need, slots, scope.lateness[position] > 0)
        for offset, slot in enumerate(slots):
            if draft.counts[1] + len(draft.local) > len(draft.arcs):
                return False
            slot.first_arc, slot.limit = draft.counts[1], need.whole * request.pace
            number = need.first_slot + offset
            count, beyond = _find_servers(model, master, scope, draft, request, number, scope.reach[position])
            slot.beyond = (
                delivery_price(model.prices, request, beyond) / need.whole if beyond < np.inf else beyond
            )
            _add_arcs(model, master, draft, need, slot.period, count)
    draft.slots[-1].first_arc = draft.counts[1]
    return True


@view
def _price_waiting(model: Model, request: Any, need: Any, slots: Records, exactly: bool) -> None:
    network, last = model.network, model.contents[request.content].last
    wait, zero, price, layer = 0.0, 0.0, 0.0, -1
    need.later = np.inf
    for offset in range(last - request.period + 1):
        if offset < len(slots):
            slots[offset].period, slots[offset].wait = request.period + offset, wait
        elif offset == len(slots):
            need.later = wait - zero
        if offset == request.on_time - 1:
            zero = wait
        if layer != network.layer_of[request.period + offset]:
            layer = network.layer_of[request.period + offset]
            rtt = (
                farthest_from(network, request.site, layer)
                if exactly
                else network.far_enough[layer, request.site]
            )
            price = usual_backlog_price(model.prices, request, rtt) / need.whole
        wait += price * model.prices.unserved_factor if request.period + offset == last else price
    need.unserved = wait - zero
    for slot in slots:
        slot.wait -= zero


@view
def _find_servers(
    model: Model, master: Master, scope: Scope, draft: _Draft, request: Any, slot: int, reach: int
) -> tuple[int, float]:
    """List in `draft.found`, nearest first, the servers on offer to a slot.

    Returns how many, and a round trip that no holder which was left out is nearer than.
    """
    network, content, period = model.network, model.contents[request.content], draft.slots[slot].period
    layer = network.layer_of[period]
    near, holds = network.near[layer, request.site], master.held[request.content, period]
    amount = request.count * content.size * request.pace
    count, rank, waiting, rtt, radius = 0, 0, -1, 0.0, np.inf
    left, width, own_left = reach, scope.width, min(draft.own, scope.most)
    while left > 0 or (reach == 0 and own_left > 0):
        if rank < len(near):
            server, rtt = near[rank].server, near[rank].rtt
            draft.seen[server] = slot
            rank += 1
        else:
            if waiting < 0 and len(near) < network.stores:
                if left < reach <= 2 * AMPLE or not scope.further:  # what was found will do for now
                    break
                waiting, radius = _queue_further(
                    network, draft, holds, request.site, layer, slot, left, scope.most
                )
            if waiting <= 0:
                rtt = radius
                break
            rtt, server, waiting = pop(draft.heap, waiting)
        if own_left > 0 and 0 <= draft.local[server] < draft.own:
            width -= holds[server] and network.serving[server] and reach > 0
            own_left = own_left - 1 if width > 0 or count < _FEWEST else 0
            if is_pinned(content, server, period) and not holds[server]:
                continue
        elif holds[server] and reach > 0 and network.serving[server]:
            spare = model.bandwidth[server] - master.load[server, period]
            left -= AMPLE if spare > max(0.6 * model.bandwidth[server], 8 * amount) else 1
        else:
            continue
        if network.serving[server]:
            draft.found[count].server, draft.found[count].rtt = server, rtt
            count += 1
    return count, rtt


@inner
def _queue_further(
    network: Network, draft: _Draft, holds: Flags, site: int, layer: int, slot: int, wanted: int, most: int
) -> tuple[int, float]:
    """Put on the heap holders beyond a site's list, and own servers if one of those holders is own too."""
    size, radius, all_own = 0, np.inf, wanted == 0
    if wanted > 0:
        count, radius = look_further(network, site, layer, holds, wanted)
        for other in network.found[0, :count]:
            is_own = 0 <= draft.local[other.server] < draft.own
            if (is_own or holds[other.server]) and draft.seen[other.server] != slot and other.rtt <= radius:
                size = push(draft.heap, size, other.rtt, other.server)
                draft.seen[other.server] = slot
                all_own |= is_own and holds[other.server] and radius == np.inf
    for server in draft.servers[: draft.own if all_own and draft.own <= most else 0]:
        if draft.seen[server] != slot:
            size = push(draft.heap, size, unlisted_trip(network, site, server, layer), server)
    return size, radius


@view
def _add_arcs(model: Model, master: Master, draft: _Draft, need: Any, period: int, count: int) -> None:
    request, found, shares = model.requests[need.request], draft.found, shares_of(master, need.request)
    for share in shares:
        if share.period == period and _place_of(found[:count], share.server) < 0:
            place = count
            while place > 0 and found[place - 1].rtt > share.rtt:
                found[place] = found[place - 1]
                place -= 1
            found[place].server, found[place].rtt = share.server, share.rtt
            count += 1
    arcs = draft.arcs[draft.counts[1] : draft.counts[1] + count]
    for place, arc in enumerate(arcs):
        server = found[place].server
        if draft.local[server] < 0:
            draft.local[server], draft.servers[draft.counts[0]] = draft.counts[0], server
            draft.counts[0] += 1
        arc.port = draft.local[server] * master.held.shape[1] + period
        arc.cost, arc.flow = delivery_price(model.prices, request, found[place].rtt) / need.whole, 0.0
    for share in shares:
        if share.period == period:
            arcs[_place_of(found[:count], share.server)].flow += share.fraction * need.whole
    draft.counts[1] += count


@inner
def _place_of(found: Records, server: int) -> int:
    for place in range(len(found)):
        if found[place].server == server:
            return place
    return -1
