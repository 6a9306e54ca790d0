"""What one port earns with each subset of contents: the best offers that fit its bandwidth.

Keeping bandwidth in each server's own problem, instead of pricing it, makes the relaxation much tighter where
bandwidth is short. With a price, a fraction of a replica could fill the whole port.
"""

from typing import NamedTuple

import numpy as np

from popray.common.arrays import Floats, Longs, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner
from popray.common.heap import new_heap, pop, push


@by_reference
class Knapsacks(NamedTuple):
    """Scratch for the subsets that have more offers than fit. They are filled side by side."""

    subset: Longs  # its number
    members: Longs  # its contents, as bits
    room: Floats  # MB
    earned: Floats
    heap: Records  # offers, the highest margin first


def new_knapsacks(subsets: int, offers: int) -> Knapsacks:
    (subset, members), (room, earned) = np.empty((2, subsets), np.int64), np.empty((2, subsets))
    return Knapsacks(subset, members, room, earned, new_heap(offers))


@inner
def fill_knapsacks(knapsacks: Knapsacks, count: int, offers: Records, bit_of: Longs) -> None:
    """Set `earned` for the first `count` subsets, each of which has offers for more than its `room`."""
    members, room, earned = knapsacks.members, knapsacks.room, knapsacks.earned
    size, unfilled = _sort_offers(knapsacks, offers, bit_of, -1), count
    while size > 0 and unfilled > 0:
        _, index, size = pop(knapsacks.heap, size)
        offer = offers[index]
        bit, amount, margin, unfilled = bit_of[offer.content], offer.amount, offer.margin, 0
        for place in range(np.uint64(count)):
            taken = min(room[place], amount) if members[place] & bit else 0.0
            room[place] -= taken
            earned[place] += taken * margin
            unfilled += room[place] > 0


@inner
def cut_offers(knapsacks: Knapsacks, offers: Records, bit_of: Longs, members: int, room: float) -> None:
    """Reduce the amounts of a subset's worst offers, so that the rest fit."""
    size = _sort_offers(knapsacks, offers, bit_of, members)
    while size > 0 and room > 0:
        _, index, size = pop(knapsacks.heap, size)
        offer = offers[index]
        offer.amount = min(offer.amount, room)
        room -= offer.amount
    for place in range(size):
        offers[knapsacks.heap[place].item].amount = 0.0


@inner
def _sort_offers(knapsacks: Knapsacks, offers: Records, bit_of: Longs, members: int) -> int:
    size = 0
    for index in range(len(offers)):
        if bit_of[np.uint32(offers[index].content)] & members:
            size = push(knapsacks.heap, size, -offers[index].margin, index)
    return size
