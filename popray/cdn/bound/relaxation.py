"""The Lagrangian relaxation: demand, bandwidth, the rule `life` and large disks are priced, not enforced."""

from typing import NamedTuple

import numpy as np

from popray.cdn.bound.deliveries import DeliveryDuals, add_replica_gains, choose_slots, serve_slots
from popray.cdn.bound.placement import (
    CAPACITY_FACTOR,
    Schedules,
    StoreData,
    count_usage,
    new_schedules,
    schedule_separately,
)
from popray.cdn.bound.slots import RANGE, Slots
from popray.cdn.bound.subsets import listable, new_table, schedule_jointly
from popray.cdn.model.costs import holding_costs
from popray.cdn.model.model import Model
from popray.cdn.model.rules import is_movable
from popray.cdn.model.tolerances import BOUND_ROUNDING
from popray.common.arrays import Floats, Records
from popray.common.budget import Budget

_CELLS = 1 << 16  # content × period × server, worked on at once so that they stay in the processor's cache
_SERVERS = 256  # scheduled exactly between checks of the clock


class _ByRule(NamedTuple):
    """A vector with an entry for each multiplier, by the rule that it prices."""

    bandwidth: Floats  # [period, server]
    disk: Floats  # [period, server]
    life: Floats  # [content, period]
    # A redundant constraint that speeds up the ascent. Without it, when all servers are full, every bandwidth
    # price and slot price must rise together, which takes thousands of iterations.
    all_bandwidth: Floats  # [period]
    demand: Floats  # [slot]


class Relaxation:
    """Its multipliers are one vector, laid out as `_ByRule`."""

    def __init__(self, model: Model, stores: StoreData, slots: Slots, slot_ranges: Records) -> None:
        self.slots = slots
        self._prices, self._replica_prices, self._stores = model.request_prices, model.replica_prices, stores
        contents, (periods, servers) = len(model.contents), stores.room.shape
        self._bandwidth = model.bandwidth * CAPACITY_FACTOR
        self._table = new_table(periods)
        self._exact_servers = np.flatnonzero(listable(stores, self._table) & model.network.store).astype(
            np.int32
        )
        rows = contents if len(self._exact_servers) > 0 else _CELLS // (periods * servers)
        self._schedules = new_schedules(max(1, min(contents, rows)), periods, servers)
        self._reach = np.zeros(len(slots.slots), np.int32)
        self._scratch = np.zeros(periods + 1, np.int32), np.zeros(periods + 1)
        self.first_slot = periods * (2 * servers + contents + 1)
        self.ranges = np.concatenate([np.zeros(self.first_slot, RANGE), slot_ranges])
        self._set_ranges(model)

    def _split(self, vector: Floats) -> _ByRule:
        periods, servers = self._stores.room.shape
        bandwidth, disk = vector[: 2 * periods * servers].reshape(2, periods, servers)
        by_period = vector[2 * periods * servers : self.first_slot].reshape(-1, periods)
        return _ByRule(bandwidth, disk, by_period[:-1], by_period[-1], vector[self.first_slot :])

    def _set_ranges(self, model: Model) -> None:
        """A rule that cannot bind, or that is kept exactly, has no price."""
        contents, requests, period = model.contents, self.slots.requests, np.arange(model.periods)
        bandwidth, disk, life, all_bandwidth, _ = self._split(self.ranges["high"])
        bandwidth[:, model.network.serving] = all_bandwidth[:] = np.inf
        disk[self._stores.room < contents["size"].sum()] = np.inf
        disk[:, self._exact_servers] = disk[self._stores.room == 0] = 0.0
        free = is_movable(contents[:, None], period)
        life[free & (contents["kept_at"] < 0)[:, None]] = np.inf

        bandwidth, disk, life, all_bandwidth, demand = self._split(self.ranges["unit"])
        at_stake = float(np.sum(demand[self.slots.needs["first_slot"][:-1]]))
        asked = float(np.sum(requests["count"] * contents["size"][requests["content"]]))
        space = float(np.minimum(self._stores.room, contents["size"].sum()).sum())
        bandwidth[:] = all_bandwidth[:] = 0.1 * at_stake / asked if asked > 0 else 0.0
        disk[:] = disk_price = (
            at_stake / space if space > 0 else 0.0
        ) + 0.001 * self._stores.copy_rate.mean()
        life[:] = 0.1 * disk_price * contents["size"][:, None]

    def start(self) -> Floats:
        """Multipliers at which every slot is just worth serving from nearby, and disk has a price."""
        point = self.ranges["low"].copy()
        point[self.first_slot :] += self.ranges["unit"][self.first_slot :]
        self._split(point).disk[:] = self._split(self.ranges["unit"]).disk
        return np.minimum(point, self.ranges["high"])

    def carried_over(self, earlier: "Relaxation", multipliers: Floats) -> Floats:
        """The multipliers of a relaxation that had fewer late slots, as this one's."""
        point, old, new = self.start(), earlier.slots.needs["first_slot"], self.slots.needs["first_slot"]
        point[: self.first_slot] = multipliers[: self.first_slot]
        places = np.arange(old[-1]) + np.repeat((new - old)[:-1], np.diff(old))
        point[self.first_slot + places] = multipliers[self.first_slot :]
        return np.clip(point, self.ranges["low"], self.ranges["high"])

    def evaluate(self, multipliers: Floats, subgradient: Floats, budget: Budget) -> float | None:
        """A lower bound, for any multipliers within their ranges, or None if the budget expires first.

        Fills `subgradient` with a subgradient.
        """
        stores, slots, contents = self._stores, self.slots, self._stores.contents
        bandwidth_price, disk_price, life_price, all_bandwidth_price, price = self._split(multipliers)
        load, stored, shortfall, sent, excess = self._split(subgradient)
        load[:], stored[:], shortfall[:] = -self._bandwidth, -stores.room, 1.0
        sent[:] = -self._bandwidth.sum()
        duals = DeliveryDuals(
            price,
            excess,
            self._reach,
            np.where(self._bandwidth > 0, bandwidth_price, np.inf),
            load,
            all_bandwidth_price,
            sent,
        )
        # The bound is what requests and the rule `life` pay, minus what capacities and replicas earn.
        paid = magnitude = float(life_price.sum())
        earned = float(
            ((bandwidth_price + all_bandwidth_price[:, None]) * self._bandwidth).sum()
            + (disk_price * stores.room).sum()
        )

        for begin in range(0, len(contents), len(self._schedules.gain)):
            if budget.expired:
                return None
            rows = slice(len(contents) - begin)
            gain, held, value = (
                self._schedules.gain[rows],
                self._schedules.held[rows],
                self._schedules.value[rows],
            )
            schedules = Schedules(gain, held, value, self._schedules.advantage)
            requested, terms = choose_slots(slots, contents, duals, *self._scratch, begin, begin + len(gain))
            paid, magnitude = paid + requested, magnitude + terms
            sizes = contents["size"][begin : begin + len(gain)]
            gain[:] = -holding_costs(self._replica_prices, sizes)[:, None]
            add_replica_gains(self._prices, slots, contents, duals, gain, begin)
            required = schedule_separately(stores, schedules, disk_price, life_price, begin)
            paid, magnitude = paid - required, magnitude + abs(required)
            for first in range(0, len(self._exact_servers), _SERVERS):
                if budget.expired:
                    return None
                schedule_jointly(
                    stores, schedules, self._table, self._exact_servers[first : first + _SERVERS]
                )
            earned += float(value.sum())
            count_usage(stores, schedules, stored, shortfall, begin)
            serve_slots(self._prices, slots, contents, duals, held, begin)
        return paid - earned - BOUND_ROUNDING * (magnitude + earned)
