"""The model with demand, bandwidth, the life rule and large disks priced instead of enforced."""

from typing import NamedTuple

import numpy as np

from popray.cdn.bound.deliveries import Market, buy, offer, sell
from popray.cdn.bound.placement import TOLERANCE, Shelf, Stores, hold_alone, new_shelf, take_stock
from popray.cdn.bound.slots import RANGE, Slots
from popray.cdn.bound.subsets import hold_together, listable, new_table
from popray.cdn.model.model import Model
from popray.common.arrays import Floats, Records
from popray.common.budget import Budget

_CELLS = 1 << 16  # content × period × server, worked on at once so that they stay in the processor's cache
_SERVERS = 256  # scheduled exactly between looks at the clock
_ROUNDING = 1e-8  # of the terms' size; far more than sums of ten million doubles can be off by


class _Parts(NamedTuple):
    """A vector with an entry for each multiplier, by the rule that it prices."""

    bandwidth: Floats  # [period, server]
    disk: Floats  # [period, server]
    life: Floats  # [content, period]
    # Implied by the others. But where all servers are full, their tolls and every slot's price would have
    # to climb in step, which takes thousands of iterations.
    all_bandwidth: Floats  # [period]
    demand: Floats  # [slot]


class Relaxation:
    """Its multipliers are one vector, laid out as `_Parts`."""

    def __init__(self, model: Model, stores: Stores, slots: Slots, slot_ranges: Records) -> None:
        self.slots = slots
        self._prices, self._stores = model.prices, stores
        contents, (periods, servers) = len(model.contents), stores.room.shape
        self._bandwidth = model.bandwidth * TOLERANCE
        self._table = new_table(periods)
        self._exact = np.flatnonzero(listable(stores, self._table) & model.network.store).astype(np.int32)
        rows = contents if len(self._exact) > 0 else _CELLS // (periods * servers)
        self._shelf = new_shelf(max(1, min(contents, rows)), periods, servers)
        self._reach = np.zeros(len(slots.slots), np.int32)
        self._scratch = np.zeros(periods + 1, np.int32), np.zeros(periods + 1)
        self.first_slot = periods * (2 * servers + contents + 1)
        self.ranges = np.concatenate([np.zeros(self.first_slot, RANGE), slot_ranges])
        self._set_ranges(model)

    def _split(self, vector: Floats) -> _Parts:
        periods, servers = self._stores.room.shape
        bandwidth, disk = vector[: 2 * periods * servers].reshape(2, periods, servers)
        by_period = vector[2 * periods * servers : self.first_slot].reshape(-1, periods)
        return _Parts(bandwidth, disk, by_period[:-1], by_period[-1], vector[self.first_slot :])

    def _set_ranges(self, model: Model) -> None:
        """A rule that cannot bind, or that is kept exactly, has no price."""
        contents, requests, period = model.contents, self.slots.requests, np.arange(model.periods)
        bandwidth, disk, life, all_bandwidth, _ = self._split(self.ranges["high"])
        bandwidth[:, model.network.serving] = all_bandwidth[:] = np.inf
        disk[self._stores.room < contents["size"].sum()] = np.inf
        disk[:, self._exact] = disk[self._stores.room == 0] = 0.0
        free = (contents["first"][:, None] < period) & (period <= contents["last"][:, None])
        life[free & (contents["kept_at"] < 0)[:, None]] = np.inf

        bandwidth, disk, life, all_bandwidth, demand = self._split(self.ranges["unit"])
        at_stake = float(np.sum(demand[self.slots.needs["first_slot"][:-1]]))
        asked = float(np.sum(requests["count"] * contents["size"][requests["content"]]))
        space = float(np.minimum(self._stores.room, contents["size"].sum()).sum())
        bandwidth[:] = all_bandwidth[:] = 0.1 * at_stake / asked if asked > 0 else 0.0
        disk[:] = rent = (at_stake / space if space > 0 else 0.0) + 0.001 * self._stores.copy_rate.mean()
        life[:] = 0.1 * rent * contents["size"][:, None]

    def start(self) -> Floats:
        """Multipliers at which every slot is just worth selling from nearby, and a priced disk has rent."""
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

    def evaluate(self, multipliers: Floats, slope: Floats, budget: Budget) -> float | None:
        """A lower bound, for any multipliers within their ranges, or None if the budget expires first.

        Fills `slope` with a subgradient.
        """
        stores, slots, contents = self._stores, self.slots, self._stores.contents
        toll, rent, reward, levy, price = self._split(multipliers)
        load, stored, lacking, sent, excess = self._split(slope)
        load[:], stored[:], lacking[:] = -self._bandwidth, -stores.room, 1.0
        sent[:] = -self._bandwidth.sum()
        market = Market(
            price, excess, self._reach, np.where(self._bandwidth > 0, toll, np.inf), load, levy, sent
        )
        paid = magnitude = float(reward.sum())
        earned = float(((toll + levy[:, None]) * self._bandwidth).sum() + (rent * stores.room).sum())

        for begin in range(0, len(contents), len(self._shelf.gain)):
            if budget.expired:
                return None
            rows = slice(len(contents) - begin)
            gain, held, worth = self._shelf.gain[rows], self._shelf.held[rows], self._shelf.worth[rows]
            shelf = Shelf(gain, held, worth, self._shelf.lead)
            bought, terms = buy(slots, contents, market, *self._scratch, begin, begin + len(gain))
            paid, magnitude = paid + bought, magnitude + terms
            gain.fill(0.0)
            offer(self._prices, slots, contents, market, gain, begin)
            earned += hold_alone(stores, shelf, rent, reward, begin)
            for first in range(0, len(self._exact), _SERVERS):
                if budget.expired:
                    return None
                hold_together(stores, shelf, self._table, self._exact[first : first + _SERVERS])
            earned += float(worth.sum())
            take_stock(stores, shelf, stored, lacking, begin)
            sell(self._prices, slots, contents, market, held, begin)
        return paid - earned - _ROUNDING * (magnitude + earned)
