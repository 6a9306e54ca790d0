"""The deliveries' side of the relaxation.

The rule that a request receives what the servers send is relaxed, with one multiplier for each slot. A
request pays it for what it takes, and a server earns it for what it sends.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.bound.slots import Slots
from popray.cdn.model.costs import RequestPrices, delivery_price, due
from popray.cdn.model.tolerances import NEGLIGIBLE_FRACTION
from popray.common.arrays import Flags, Floats, Ints, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import kernel


@by_reference
class DeliveryDuals(NamedTuple):
    price: Floats  # [slot]
    excess: Floats  # [slot] the fraction that the request takes, minus what servers send
    reach: Ints  # [slot] how many of its servers are near enough to gain from it
    bandwidth_price: Floats  # [period, server] the price of sending an MB; infinite where none can be sent
    load: Floats  # [period, server] MB sent
    all_bandwidth_price: Floats  # [period] the price per MB of all bandwidth together
    requested: Floats  # [period] MB that requests take


@kernel
def choose_slots(
    slots: Slots, contents: Records, duals: DeliveryDuals, order: Ints, price: Floats, begin: int, end: int
) -> tuple[float, float]:
    """Each request for these contents takes its cheapest slots. `order` and `price` are scratch.

    Returns what they pay with their backlog, and the size of the terms that were added up.
    """
    paid, magnitude = 0.0, 0.0
    for index in range(slots.first_request[begin], slots.first_request[end]):
        request, need = slots.requests[index], slots.needs[index]
        first, count = need.first_slot, slots.needs[index + 1].first_slot - need.first_slot
        own, whole = slots.slots[first : first + count], request.count * contents[request.content].size
        for offset in range(count):
            price[offset] = (
                duals.price[first + offset] + whole * duals.all_bandwidth_price[own[offset].period]
            )
            place, asked = offset, price[offset] + own[offset].wait
            while place > 0 and price[order[place - 1]] + own[order[place - 1]].wait > asked:
                order[place] = order[place - 1]
                place -= 1
            order[place] = offset

        last_due, last = request.due_periods - 1, contents[request.content].last
        left = due(request, request.period + last_due)
        # The rest of the last period's pace serves only to catch up on the periods before.
        early = left - own[last_due].amount
        for offset in order[:count]:
            slot = own[offset]
            taken = min(slot.amount, left) if price[offset] + slot.wait <= need.leave else 0.0
            if offset != last_due and slot.period <= own[last_due].period:
                taken = min(taken, early)
                early -= taken
            left -= taken
            duals.excess[first + offset] = taken
            duals.requested[slot.period] += taken * whole
            waiting = (taken - (slot.amount if offset <= last_due else 0.0)) * slot.wait
            paid += taken * price[offset] + waiting
            magnitude += taken * price[offset] + abs(waiting)
        if left > NEGLIGIBLE_FRACTION:  # to overlook less only lowers the bound
            paid += left * need.leave
            magnitude += left * need.leave
            need.wants_later = own[count - 1].period < last
    return paid, magnitude


@kernel
def add_replica_gains(
    prices: RequestPrices, slots: Slots, contents: Records, duals: DeliveryDuals, gain: Floats, begin: int
) -> None:
    """Fill `gain`, [content − begin, period, server], with what a replica would earn."""
    for row in range(len(gain)):
        size = contents[begin + row].size
        for index in range(slots.first_request[begin + row], slots.first_request[begin + row + 1]):
            request = slots.requests[index]
            whole = request.count * size
            for place in range(slots.needs[index].first_slot, slots.needs[index + 1].first_slot):
                slot, price = slots.slots[place], duals.price[place]
                links = slots.opening if slot.opening else slots.near
                bandwidth_price, gains, amount = (
                    duals.bandwidth_price[slot.period],
                    gain[row, slot.period],
                    slot.amount,
                )
                reach = 0
                for link in links[slot.first_link : slot.first_link + slot.links]:
                    margin = price - delivery_price(prices, request, link.rtt)
                    if margin <= 0:
                        break
                    server = np.uint32(link.server)
                    gains[server] += amount * max(0.0, margin - whole * bandwidth_price[server])
                    reach += 1
                duals.reach[place] = reach


@kernel
def serve_slots(
    prices: RequestPrices, slots: Slots, contents: Records, duals: DeliveryDuals, held: Flags, begin: int
) -> None:
    """Each replica in `held`, [content − begin, period, server], serves every slot that it gains from."""
    for row in range(len(held)):
        size = contents[begin + row].size
        for index in range(slots.first_request[begin + row], slots.first_request[begin + row + 1]):
            request = slots.requests[index]
            whole = request.count * size
            for place in range(slots.needs[index].first_slot, slots.needs[index + 1].first_slot):
                slot, price = slots.slots[place], duals.price[place]
                links = slots.opening if slot.opening else slots.near
                bandwidth_price, holds = duals.bandwidth_price[slot.period], held[row, slot.period]
                for link in links[slot.first_link : slot.first_link + duals.reach[place]]:
                    server = np.uint32(link.server)
                    if (
                        holds[server]
                        and price - delivery_price(prices, request, link.rtt)
                        > whole * bandwidth_price[server]
                    ):
                        duals.excess[place] -= slot.amount
                        duals.load[slot.period, server] += whole * slot.amount
