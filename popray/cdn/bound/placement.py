"""What each server would hold, content by content, if its disk were only priced."""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model
from popray.common.arrays import Flags, Floats, Records
from popray.common.compiled import kernel

TOLERANCE = 1 + 1.001e-6  # the checker's on capacities, and a little for rounding


class Stores(NamedTuple):
    contents: Records  # CONTENT
    starts: Flags  # [content, server] held in its first period
    room: Floats  # [period, server] MB that the pinned replicas leave
    copy_rate: Floats  # [period, server] the least price of an MB that is held then and not before


class Shelf(NamedTuple):
    """Scratch for a run of contents."""

    gain: Floats  # [content, period, server] of holding; from `hold_alone` on, −∞ where there is no choice
    held: Flags  # [content, period, server]
    worth: Floats  # [content, server] the gain of what it chooses to hold, less its copies
    lead: Floats  # [period, server] of the best schedule so far that holds, over the best that does not


def build_stores(instance: Instance, model: Model) -> Stores:
    contents, network, servers = model.contents, model.network, len(model.disk)
    starts = np.zeros((len(contents), servers), np.bool_)
    starts[np.arange(len(contents)), instance.contents.origin] = True
    starts[instance.replicas.content, instance.replicas.server] = True

    room = np.tile(model.disk * TOLERANCE, (model.periods, 1))
    content, server = np.nonzero(starts)
    np.subtract.at(room, (contents["first"][content], server), contents["size"][content])
    kept = contents[contents["kept_at"] >= 0]
    for period in range(model.periods):
        now = kept[(kept["first"] < period) & (period <= kept["last"])]
        room[period] -= np.bincount(now["kept_at"], now["size"], servers)

    # A copy comes from another store, during the period before.
    two = network.near[:, :, :2]
    nearest = np.where(two["server"][..., 0] == np.arange(servers), two["rtt"][..., -1], two["rtt"][..., 0])
    copy_rate = model.copy_price + model.prices.copy_per_ms * nearest[np.roll(network.layer_of, 1)]
    return Stores(contents, starts, np.maximum(room, 0.0), np.ascontiguousarray(copy_rate))


def new_shelf(contents: int, periods: int, servers: int) -> Shelf:
    cells = (contents, periods, servers)
    return Shelf(
        np.empty(cells), np.empty(cells, np.bool_), np.empty((contents, servers)), np.empty(cells[1:])
    )


@kernel
def hold_alone(stores: Stores, shelf: Shelf, rent: Floats, reward: Floats, begin: int) -> float:
    """Schedule each content on each server, and return the gain of the pinned replicas.

    `rent`, [period, server], is the price of an MB of disk, and `reward`, [content, period], is paid
    for a replica.
    """
    pinned, servers = 0.0, shelf.gain.shape[2]
    for row in range(len(shelf.gain)):
        content, starts, worth = stores.contents[begin + row], stores.starts[begin + row], shelf.worth[row]
        size, first, last = content.size, content.first, content.last
        for server in range(servers):
            pinned += shelf.gain[row, first, server] if starts[server] else 0.0
            shelf.lead[first, server] = 0.0 if starts[server] else -np.inf
            worth[server] = 0.0
        for period in range(first + 1, last + 1):
            gain, before, lead = shelf.gain[row, period], shelf.lead[period - 1], shelf.lead[period]
            room, rents, rates = stores.room[period], rent[period], stores.copy_rate[period]
            bonus = reward[begin + row, period]
            if content.kept_at >= 0:
                pinned += gain[content.kept_at]
                gain[content.kept_at] = -np.inf
            for server in range(servers):
                net = gain[server] + bonus - size * rents[server]
                gain[server] = net if size <= room[server] else -np.inf
            for server in range(servers):
                ahead = gain[server] + max(min(before[server], 0.0), -size * rates[server])
                lead[server] = ahead
                worth[server] += max(ahead, 0.0)
        for period in range(last, first, -1):
            held, lead = shelf.held[row, period], shelf.lead[period]
            if period == last:
                for server in range(servers):
                    held[server] = lead[server] > 0
            else:
                after, rates = shelf.held[row, period + 1], stores.copy_rate[period + 1]
                for server in range(servers):
                    held[server] = lead[server] + size * rates[server] * after[server] > 0
    return pinned


@kernel
def take_stock(stores: Stores, shelf: Shelf, stored: Floats, lacking: Floats, begin: int) -> None:
    """Add what was chosen to `stored` and take its count from `lacking`, then put the pins in `held`."""
    for row in range(len(shelf.held)):
        content, starts = stores.contents[begin + row], stores.starts[begin + row]
        size = content.size
        for server in range(len(starts)):
            shelf.held[row, content.first, server] = starts[server]
        for period in range(content.first + 1, content.last + 1):
            held, disks, replicas = shelf.held[row, period], stored[period], 0
            for server in range(len(held)):
                disks[server] += size * held[server]
                replicas += held[server]
            lacking[begin + row, period] -= replicas
            if content.kept_at >= 0:
                held[content.kept_at] = True
