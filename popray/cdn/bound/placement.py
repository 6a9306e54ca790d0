"""The servers' side of the relaxation: each content's best schedule on each server, with disk priced."""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.costs import copy_rates
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model
from popray.cdn.model.rules import required_replicas
from popray.cdn.model.tolerances import RULE_TOLERANCE, SEARCH_TOLERANCE
from popray.common.arrays import Flags, Floats, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import kernel

CAPACITY_FACTOR = 1 + RULE_TOLERANCE + SEARCH_TOLERANCE


@by_reference
class StoreData(NamedTuple):
    contents: Records  # CONTENT
    starts: Flags  # [content, server] held in its first period
    room: Floats  # [period, server] MB that the pinned replicas leave
    copy_rate: Floats  # [period, server] a lower bound on a copy's cost per MB


@by_reference
class Schedules(NamedTuple):
    """Scratch arrays for a range of contents."""

    gain: Floats  # [content, period, server] of holding; −∞ where there is no choice, once scheduled
    held: Flags  # [content, period, server]
    value: Floats  # [content, server] the gain of what it chooses to hold, less its copies
    advantage: Floats  # [period, server] of the best schedule so far that holds, over the best that does not


def build_stores(instance: Instance, model: Model) -> StoreData:
    contents, network, servers = model.contents, model.network, len(model.disk)
    required = required_replicas(instance)
    starts = np.zeros((len(contents), servers), np.bool_)
    at_start = required.first_period == contents["first"][required.content]
    starts[required.content[at_start], required.server[at_start]] = True
    room, size = np.tile(model.disk * CAPACITY_FACTOR, (model.periods, 1)), contents["size"][required.content]
    for period in range(model.periods):
        now = (required.first_period <= period) & (period <= required.last_period)
        room[period] -= np.bincount(required.server[now], size[now], servers)
    # A copy comes from another store, during the period before.
    two = network.near[:, :, :2]
    nearest = np.where(two["server"][..., 0] == np.arange(servers), two["rtt"][..., -1], two["rtt"][..., 0])
    copy_rate = copy_rates(model.replica_prices, nearest[np.roll(network.layer_of, 1)])
    return StoreData(contents, starts, np.maximum(room, 0.0), np.ascontiguousarray(copy_rate))


def new_schedules(contents: int, periods: int, servers: int) -> Schedules:
    cells = (contents, periods, servers)
    return Schedules(
        np.empty(cells), np.empty(cells, np.bool_), np.empty((contents, servers)), np.empty(cells[1:])
    )


@kernel
def schedule_separately(
    stores: StoreData, schedules: Schedules, disk_price: Floats, life_price: Floats, begin: int
) -> float:
    """Schedule each content on each server, and return the gain of the required replicas.

    `disk_price`, [period, server], is charged per MB held. `life_price`, [content, period], is earned by
    each replica.
    """
    pinned, servers = 0.0, schedules.gain.shape[2]
    for row in range(len(schedules.gain)):
        content, starts, value = (
            stores.contents[begin + row],
            stores.starts[begin + row],
            schedules.value[row],
        )
        size, first, last = content.size, content.first, content.last
        for server in range(servers):
            pinned += schedules.gain[row, first, server] if starts[server] else 0.0
            schedules.advantage[first, server] = 0.0 if starts[server] else -np.inf
            value[server] = 0.0
        for period in range(first + 1, last + 1):
            gain, before, advantage = (
                schedules.gain[row, period],
                schedules.advantage[period - 1],
                schedules.advantage[period],
            )
            room, disk_prices, rates = stores.room[period], disk_price[period], stores.copy_rate[period]
            bonus = life_price[begin + row, period]
            if content.kept_at >= 0:
                pinned += gain[content.kept_at]
                gain[content.kept_at] = -np.inf
            for server in range(servers):
                net = gain[server] + bonus - size * disk_prices[server]
                gain[server] = net if size <= room[server] else -np.inf
            for server in range(servers):
                ahead = gain[server] + max(min(before[server], 0.0), -size * rates[server])
                advantage[server] = ahead
                value[server] += max(ahead, 0.0)
        for period in range(last, first, -1):
            held, advantage = schedules.held[row, period], schedules.advantage[period]
            if period == last:
                for server in range(servers):
                    held[server] = advantage[server] > 0
            else:
                after, rates = schedules.held[row, period + 1], stores.copy_rate[period + 1]
                for server in range(servers):
                    held[server] = advantage[server] + size * rates[server] * after[server] > 0
    return pinned


@kernel
def count_usage(
    stores: StoreData, schedules: Schedules, stored: Floats, shortfall: Floats, begin: int
) -> None:
    """Add the chosen replicas to `stored` and subtract them from `shortfall`. Then add the required ones."""
    for row in range(len(schedules.held)):
        content, starts = stores.contents[begin + row], stores.starts[begin + row]
        size = content.size
        for server in range(len(starts)):
            schedules.held[row, content.first, server] = starts[server]
        for period in range(content.first + 1, content.last + 1):
            held, disks, replicas = schedules.held[row, period], stored[period], 0
            for server in range(len(held)):
                disks[server] += size * held[server]
                replicas += held[server]
            shortfall[begin + row, period] -= replicas
            if content.kept_at >= 0:
                held[content.kept_at] = True
