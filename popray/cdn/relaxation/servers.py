"""The servers' side of the relaxation: what each could earn, and each content's best schedule by itself."""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.relaxation.requests import RelaxedRequests
from popray.common.arrays import Flags, Floats, Ints, Longs, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, record, view

# A slot that a server would earn `margin` per MB by serving.
OFFER = record(slot="i4", content="i4", margin="f8", amount="f8")
_PORT = record(first="i8", end="i8")  # its offers


@by_reference
class RelaxedServers(NamedTuple):
    """The own servers come first. Any others serve all that they have links for, and only have bandwidth."""

    size: Floats  # [content] MB
    first: Ints  # [content] period
    last: Ints  # [content] period
    needed: Ints  # [content, period] replicas
    most: Ints  # [content, period] replicas
    required: Flags  # [content, period, own server]
    allowed: Flags  # [content, period, own server]
    space: Floats  # [period, own server] MB
    copy_rate: Floats  # [period, own server] per MB, of a copy for that period
    holding_rate: Floats  # [own server] per MB and period
    bandwidth: Floats  # [period, server] MB


@by_reference
class Schedules(NamedTuple):
    """The servers' choices for a batch of contents, which are numbered from its first."""

    gain: Floats  # [content, period, own server] of holding, with all prices and offers
    held: Flags  # [content, period, own server]
    value: Floats  # [content, own server] of its best schedule by itself
    holding: Floats  # [period, own server] scratch: the best value so far that ends with a replica
    without: Floats  # [period, own server] and that ends without one
    offers: Records  # OFFER, by port, with gaps
    ports: Records  # [period, server]


def new_schedules(contents: int, own: int, most_offers: Longs) -> Schedules:
    """`most_offers` is [period, server]."""
    periods, ports = len(most_offers), np.zeros(most_offers.shape, _PORT)
    ports["first"] = np.cumsum(most_offers).reshape(most_offers.shape) - most_offers
    return Schedules(
        gain=np.zeros((contents, periods, own)),
        held=np.zeros((contents, periods, own), np.bool_),
        value=np.zeros((contents, own)),
        holding=np.empty((periods, own)),
        without=np.empty((periods, own)),
        offers=np.empty(most_offers.sum(), OFFER),
        ports=ports,
    )


@view
def offers_at(schedules: Schedules, period: int, server: int) -> Records:
    port = schedules.ports[period, server]
    return schedules.offers[port.first : port.end]


@inner
def list_offers(
    requests: RelaxedRequests,
    schedules: Schedules,
    first: int,
    end: int,
    price: Floats,
    bandwidth_price: Floats,
    part: Any,
) -> None:
    """List the offers for contents `first` to `end`, in a part's periods, and add them to the gains."""
    first_period, end_period = part.first_period, part.end_period
    first_slot = requests.needs[requests.first_need[first]].first_slot
    end_slot = requests.needs[requests.first_need[end]].first_slot
    own = schedules.held.shape[2]
    for period in range(first_period, end_period):
        for port in schedules.ports[period]:
            port.end = port.first
    for index in range(first_slot, end_slot):
        slot, slot_price = requests.slots[index], price[index]
        if not first_period <= slot.period < end_period:
            continue
        content, amount = slot.content - first, slot.amount
        ports = schedules.ports[slot.period]
        port_price = bandwidth_price[slot.period]
        gain = schedules.gain[content, slot.period]
        for number in range(slot.first_link, slot.first_link + slot.links):
            link = requests.links[np.uint64(number)]
            if link.cost >= slot_price:
                break
            server = np.uint32(link.server)
            margin = slot_price - link.cost - port_price[server]
            if margin > 0:
                offer = schedules.offers[np.uint64(ports[server].end)]
                offer.slot, offer.content, offer.margin, offer.amount = index, content, margin, amount
                ports[server].end += 1
                if server < own:
                    gain[server] += margin * amount


@inner
def schedule_separately(
    servers: RelaxedServers, schedules: Schedules, row: int, content: int, first_server: int, end_server: int
) -> None:
    """Find a content's best schedule on each of some servers, as if it had disk and bandwidth to itself."""
    size, first, last = servers.size[content], servers.first[content], servers.last[content]
    begin, end = np.uint64(first_server), np.uint64(end_server)  # unsigned, so that the loops are vectorised
    holding, without = schedules.holding, schedules.without
    for period in range(first, last + 1):
        gain, rate = schedules.gain[row, period], servers.copy_rate[period]
        required, allowed = servers.required[content, period], servers.allowed[content, period]
        for server in range(begin, end):
            kept = holding[period - 1, server] if period > first else 0.0
            empty = without[period - 1, server] if period > first else 0.0
            best = gain[server] + max(kept, empty - size * rate[server])
            holding[period, server] = best if allowed[server] else -np.inf
            without[period, server] = -np.inf if required[server] else max(kept, empty)
    for server in range(begin, end):
        schedules.value[row, server] = max(holding[last, server], without[last, server])
    for period in range(schedules.held.shape[1] - 1, -1, -1):
        held = schedules.held[row, period]
        for server in range(begin, end):
            saved = 0.0  # the copy that the next period would need
            if period < last and schedules.held[row, period + 1, server]:
                saved = size * servers.copy_rate[period + 1, server]
            held[server] = (
                first <= period <= last and holding[period, server] + saved > without[period, server]
            )
