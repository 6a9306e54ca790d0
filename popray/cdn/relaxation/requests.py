"""The requests' side of the relaxation: each takes its cheapest slots, at the slots' prices.

The last period in which a request is due has two slots: the part that is due, and the rest of the pace, which
may only catch up on earlier periods. Without that split, half a replica could deliver the whole last part.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from popray.cdn.flow.demand import Demand
from popray.cdn.model.tolerances import NEGLIGIBLE_FRACTION
from popray.common.arrays import Floats, Ints, Longs, Records, concatenated_ranges, group_starts
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, record

# Prices are per MB, and as in `Demand`.
_NEED = record(
    first_slot="i8",
    last_due="i8",  # the slot of the last part that is due
    volume="f8",
    otherwise="f8",  # the price of what no slot takes
    wants_more="?",  # it has paid that price since this was last cleared
)
_SLOT = record(first_link="i8", links="i4", period="i4", content="i4", amount="f8", wait="f8")
# An arc, with its cost rounded down. Half the memory makes a large relaxation faster.
LINK = record(server="i4", cost="f4")


@by_reference
class RelaxedRequests(NamedTuple):
    needs: Records  # sorted by content, with a sentinel that holds the last offset
    first_need: Longs  # [content]
    slots: Records
    links: Records  # LINK, cheapest first for each slot
    on_time_wait: float  # what `wait` sums to if every request is on time
    order: Longs  # scratch for one request's slots

    def links_by_port(self, first: int, end: int, periods: int, servers: int) -> Longs:
        """[period, server] the number of links, for a range of contents."""
        slots = self.slots[slice(*self.needs["first_slot"][self.first_need[[first, end]]])]
        links = concatenated_ranges(slots["first_link"], slots["first_link"] + slots["links"])
        port = (
            np.repeat(slots["period"].astype(np.int64) * servers, slots["links"])
            + self.links["server"][links]
        )
        return np.bincount(port, minlength=periods * servers).reshape(periods, servers)


class RequestBatch(NamedTuple):
    """Part of a `RelaxedRequests`, with offsets that begin at 0."""

    needs: Records
    slots: Records
    links: Records
    slot_source: Longs  # [slot] its number in the `Demand`


def relax_demand(demand: Demand, content_of: Ints, server_of: Ints, otherwise: Floats) -> RequestBatch:
    """`content_of` and `otherwise` are by need, and `server_of` is by place in `demand.servers`."""
    source = np.argsort(content_of, kind="stable")
    given, first = demand.needs[source], demand.needs["first_slot"]
    counts = np.diff(first)[source]
    due_slot = np.cumsum(counts) - counts + given["due_slots"] - 1
    slot_source = concatenated_ranges(first[source], first[source + 1])
    limit = demand.slots["limit"][first[source]]
    last_part = given["volume"] - (given["due_slots"] - 1) * limit
    is_split = (given["due_slots"] > 1) & (last_part < limit)
    slot_source = np.insert(slot_source, due_slot[is_split], slot_source[due_slot[is_split]])
    counts = counts + is_split

    needs = np.zeros(len(source), _NEED)
    needs["first_slot"] = np.cumsum(counts) - counts
    needs["last_due"] = needs["first_slot"] + given["due_slots"] - 1
    needs["volume"], needs["otherwise"] = given["volume"], otherwise[source]
    slots, first_arc = np.zeros(len(slot_source), _SLOT), demand.slots["first_arc"]
    slots["first_link"], slots["links"] = first_arc[slot_source], np.diff(first_arc)[slot_source]
    slots["content"] = np.repeat(content_of[source], counts)
    for name, given_name in (("period", "period"), ("amount", "limit"), ("wait", "wait")):
        slots[name] = demand.slots[given_name][slot_source]
    slots["amount"][needs["last_due"]] = last_part
    slots["amount"][needs["last_due"][is_split] + 1] = (limit - last_part)[is_split]

    links, cost = np.empty(len(demand.arcs), LINK), demand.arcs["cost"]
    periods = len(demand.capacity) // max(1, len(demand.servers)) or 1
    links["server"] = server_of[demand.arcs["port"] // periods]
    links["cost"] = cost
    too_high = links["cost"] > cost
    links["cost"][too_high] = np.nextafter(links["cost"][too_high], np.float32(0))
    return RequestBatch(needs, slots, links, slot_source)


def join_batches(batches: Sequence[RequestBatch], contents: int) -> RelaxedRequests:
    """The batches must be in order of content."""
    needs = np.concatenate([*(batch.needs for batch in batches), np.zeros(1, _NEED)], dtype=_NEED)
    slots = np.concatenate([batch.slots for batch in batches], dtype=_SLOT)
    links = np.concatenate([batch.links for batch in batches], dtype=LINK)
    need, slot, link = 0, 0, 0
    for batch in batches:
        for name in ("first_slot", "last_due"):
            needs[name][need : need + len(batch.needs)] += slot
        slots["first_link"][slot : slot + len(batch.slots)] += link
        need, slot, link = need + len(batch.needs), slot + len(batch.slots), link + len(batch.links)
    needs["first_slot"][-1] = len(slots)
    on_time = slots[concatenated_ranges(needs["first_slot"][:-1], needs["last_due"][:-1])]
    return RelaxedRequests(
        needs=needs,
        first_need=group_starts(slots["content"][needs["first_slot"][:-1]], contents),
        slots=slots,
        links=links,
        on_time_wait=float((on_time["amount"] * on_time["wait"]).sum()),
        order=np.empty(np.diff(needs["first_slot"]).max(initial=0), np.int64),
    )


@inner
def choose_slots(
    requests: RelaxedRequests, first: int, end: int, price: Floats, period_price: Floats, taken: Floats
) -> tuple[float, float]:
    """Fill in `taken`, the MB in each slot, for a range of needs. A MB costs both prices and its backlog.

    Returns what the requests pay, and the total size of the terms of that sum.
    """
    slots, order, paid, size = requests.slots, requests.order, 0.0, 0.0
    for index in range(first, end):
        need, end_slot = requests.needs[index], requests.needs[index + 1].first_slot
        for slot in range(need.first_slot, end_slot):  # an insertion sort, with `taken` as scratch
            taken[slot] = price[slot] + period_price[slots[slot].period] + slots[slot].wait
            place = slot - need.first_slot
            while place > 0 and taken[order[place - 1]] > taken[slot]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = slot
        left, last_due = need.volume, slots[need.last_due]
        early = left - last_due.amount
        for place in range(end_slot - need.first_slot):
            slot = order[place]
            cost = taken[slot]
            amount = min(slots[slot].amount, left) if cost <= need.otherwise else 0.0
            if slot != need.last_due and slots[slot].period <= last_due.period:
                amount = min(amount, early)
                early -= amount
            left, taken[slot] = left - amount, amount
            paid, size = paid + amount * cost, size + amount * (cost - 2 * min(0.0, slots[slot].wait))
        if left > NEGLIGIBLE_FRACTION * need.volume:  # to overlook less only lowers the bound
            paid, size, need.wants_more = paid + left * need.otherwise, size + left * need.otherwise, True
    return paid, size
