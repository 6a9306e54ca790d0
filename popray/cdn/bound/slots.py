"""Demand as *slots*: what a request may take in one period, and the servers that could send it.

A request has a slot for each period in which something falls due, and for as many later periods as it
has been found to want. Whatever is left out is priced at a lower bound on its cost.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.costs import backlog_price_in, delivery_price, due
from popray.cdn.model.latency_graph import NEIGHBOUR
from popray.cdn.model.model import Model
from popray.cdn.model.network import Network, round_trip
from popray.common.arrays import Flags, Ints, Longs, Records, group_starts
from popray.common.budget import Budget
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record

# Prices are for the whole of a request.
SLOT = record(
    period="i4",
    opening="?",  # its servers are in `Slots.opening`, not in `Slots.near`
    links="i2",
    first_link="i8",
    amount="f8",  # the most that it takes, as a fraction
    wait="f8",  # the backlog price of taking it then rather than in the last period that is on time
)
RANGE = record(low="f8", high="f8", unit="f8")  # of a multiplier; unit: a change in it that matters
NEED = record(
    first_slot="i8",
    late_slots="i4",  # periods listed after the last that is on time
    wants_later="?",
    leave="f8",  # the least price of what no listed slot takes
)

_SLICE = 20_000  # slots between checks of the clock
_SLICE_OF_ROWS = 64  # the same, where one may cost a search of the whole network


@by_reference
class Slots(NamedTuple):
    """A request's slots are those on time, then the rest of the last one's pace, then the late ones."""

    requests: Records  # REQUEST; those whose count is above 0, sorted by content
    first_request: Longs  # [content]
    needs: Records  # [request] NEED, with a sentinel that holds the last offset
    slots: Records  # SLOT
    near: Records  # NEIGHBOUR; the network's lists, end to end
    opening: Records  # NEIGHBOUR; lists for a content's first period, when its holders are known


@by_reference
class _FirstHolders(NamedTuple):
    first: Longs  # [content] into servers
    servers: Ints  # those that serve, and hold the content in its first period
    used: Longs  # [1] of `Slots.opening`


def active_requests(model: Model) -> Records:
    active = np.flatnonzero(model.requests["due_periods"])
    keys = (
        model.requests["content"][active].astype(np.int64) * len(model.disk) + model.requests["site"][active]
    )
    return model.requests[active[np.argsort(keys, kind="stable")]]


def wanted_late_slots(slots: Slots, most: int) -> Ints:
    """More late periods for the requests that have wanted them, while there are at most so many in all."""
    needs = slots.needs[:-1]
    more = (4 * needs["late_slots"] + 2) * needs["wants_later"]
    fits = needs["late_slots"].sum() + np.cumsum(more) <= most
    return np.asarray(needs["late_slots"] + more * fits, np.int32)


def lay_out(
    model: Model, starts: Flags, requests: Records, late_slots: Ints, budget: Budget
) -> tuple[Slots, Records] | None:
    """The slots and the RANGE of each one's multiplier, or None if the budget expires first."""
    network, content = model.network, requests["content"]
    needs = np.zeros(len(requests) + 1, NEED)
    due_periods = requests["due_periods"]
    needs["late_slots"][:-1] = np.minimum(
        late_slots, model.contents["last"][content] + 1 - requests["period"] - due_periods
    )
    needs["first_slot"][1:] = np.cumsum(due_periods + (due_periods > 1) + needs["late_slots"][:-1])

    serves = starts & network.serving
    owner, servers = np.nonzero(serves)
    first_holders = _FirstHolders(
        group_starts(owner, len(starts)), servers.astype(np.int32), np.zeros(1, np.int64)
    )
    holders = np.diff(first_holders.first)[content[requests["period"] == model.contents["first"][content]]]
    slots = Slots(
        requests=requests,
        first_request=group_starts(content, len(starts)),
        needs=needs,
        slots=np.zeros(needs[-1]["first_slot"], SLOT),
        near=network.near.reshape(-1),
        # Long lists are left out: they would be dense in requests × servers.
        opening=np.empty(holders[holders <= network.near.shape[2]].sum(), NEIGHBOUR),
    )
    ranges = np.empty(len(slots.slots), RANGE)

    complete = network.near.shape[2] == network.stores
    order = np.arange(len(requests))
    # With this network, backlog is no dearer than it really is, and pricing it takes no search.
    rough = network._replace(farthest=network.farthest_bound)
    step = _SLICE if complete or len(network.points) > 0 else _SLICE_OF_ROWS
    for begin in range(0, len(order), step):
        if budget.expired:
            return None
        _fill(model, rough, first_holders, slots, ranges, order[begin : begin + step])
    return slots, ranges


@kernel
def _fill(
    model: Model, rough: Network, first_holders: _FirstHolders, slots: Slots, ranges: Records, some: Longs
) -> None:
    network = model.network
    width = network.near.shape[2]
    for index in some:
        request, need = slots.requests[index], slots.needs[index]
        content, end = model.contents[request.content], slots.needs[index + 1].first_slot
        holders = first_holders.servers[
            first_holders.first[request.content] : first_holders.first[request.content + 1]
        ]
        last_due = request.period + request.due_periods - 1
        place, wait, zero = need.first_slot, 0.0, 0.0
        for period in range(request.period, last_due + need.late_slots + 1):
            opening = period == content.first and len(holders) <= width
            backlog = backlog_price_in(
                model.request_prices,
                network if opening or need.late_slots > 0 else rough,
                request,
                content,
                period,
            )
            slot, limits = slots.slots[place], ranges[place]
            slot.period, slot.opening, slot.amount, slot.wait = period, opening, request.pace, wait
            if opening:
                slot.first_link, slot.links = first_holders.used[0], len(holders)
                first_holders.used[0] += len(holders)
                links = slots.opening[slot.first_link : first_holders.used[0]]
                for count, holder in enumerate(holders):
                    _insert(links, count, holder, round_trip(network, request.site, holder, period))
            else:
                slot.first_link = (network.layer_of[period] * len(model.disk) + request.site) * width
                slot.links = width
                links = slots.near[slot.first_link : slot.first_link + width]

            limits.low, limits.high, limits.unit = backlog, np.inf, backlog
            if len(links) > 0:
                limits.low = delivery_price(model.request_prices, request, links[0].rtt)
                further = delivery_price(model.request_prices, request, links[min(3, len(links) - 1)].rtt)
                limits.unit = 0.25 * (further - limits.low) + 0.02 * further + 1e-5 * backlog
            if not opening and width < network.stores:  # no server that is not listed gains from the slot
                limits.high = delivery_price(model.request_prices, request, links[-1].rtt)

            place += 1
            if period == last_due:
                zero = wait
                if request.due_periods > 1:
                    slot.amount = due(request, period) - due(request, period - 1)
                    slots.slots[place], ranges[place] = slot, limits
                    slots.slots[place].amount = max(0.0, request.pace - slot.amount)
                    place += 1
            wait += backlog
        need.leave = wait - zero
        for slot in slots.slots[need.first_slot : end]:
            slot.wait -= zero


@inner
def _insert(links: Records, count: int, server: int, rtt: float) -> None:
    while count > 0 and links[count - 1].rtt > rtt:
        links[count] = links[count - 1]
        count -= 1
    links[count].server, links[count].rtt = server, rtt
