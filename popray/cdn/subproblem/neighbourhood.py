"""A subproblem as a researcher's own optimiser sees it: a placement to improve, and its exact price."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popray.cdn.model.rules import fewest_replicas
from popray.cdn.solution.merge import Change
from popray.cdn.subproblem.changes import by_replica, route_change
from popray.cdn.subproblem.extract import Subproblem
from popray.common.arrays import Flags, Floats
from popray.common.budget import Budget


class Neighbourhood:
    """Some servers, and the contents that matter to them. `docs/problems.md` describes each array."""

    def __init__(self, subproblem: Subproblem) -> None:
        self._subproblem = subproblem
        self.servers = subproblem.demand.servers[: len(subproblem.held)].copy()
        self.contents = subproblem.contents.copy()
        self.held, self.pinned = subproblem.held.copy(), subproblem.pinned.copy()
        self.min_replicas = subproblem.needed.clip(0)
        self.max_replicas = subproblem.most.clip(0, len(self.held))
        fewest = fewest_replicas(subproblem.catalogue[:, None], np.arange(self.held.shape[2]))
        self.elsewhere = (np.maximum(1, fewest) - subproblem.needed).astype(np.int32)
        self.size_mb, self.space_mb = subproblem.catalogue["size"].copy(), subproblem.space.copy()
        prices = subproblem.replica_prices
        self.copy_price, self.copy_price_by_period = prices.lowest_copy.copy(), prices.copy.copy()
        self.storage_price = prices.holding.copy()

    @cached_property
    def sent_mb(self) -> Floats:
        """[server, content, period] under the present plan."""
        return by_replica(self._subproblem, self._subproblem.demand.arcs["flow"])

    @cached_property
    def appeal(self) -> Floats:
        """[server, content, period] what a replica there would save in delivery, were its bandwidth free."""
        slot, arcs = self._subproblem.demand.slot_of_arc(), self._subproblem.demand.arcs
        mb, paid = (np.bincount(slot, arcs["flow"] * factor)[slot] for factor in (1.0, arcs["cost"]))
        return by_replica(self._subproblem, np.maximum(0.0, paid - mb * arcs["cost"]))

    def gain(self, held: Flags) -> float:
        """What this placement, with its best deliveries, saves on the present plan. −∞ if it is invalid."""
        change = None if self._fault(held) else route_change(self._subproblem, held)
        return -math.inf if change is None else change.gain

    def _fault(self, held: Flags) -> str | None:
        given = self._subproblem
        if not isinstance(held, np.ndarray) or held.shape != given.held.shape or held.dtype != np.bool_:
            raise ValueError(f"A placement must be a numpy array of bools, of the shape {given.held.shape}.")
        if ((held != given.held) & given.pinned).any():
            return "changes a pinned cell"
        if not given.has_enough_replicas(held):
            return "drops the last replica of a content, or one that min_replicas needs"
        if given.has_too_many_replicas(held):
            return "holds more than max_replicas"
        if not given.fits_disks(held):
            return "takes more than space_mb"
        return None

    def __repr__(self) -> str:
        return "<Neighbourhood: {} servers, {} contents, {} periods>".format(*self.held.shape)


@dataclass(frozen=True)
class PlacementOptimiser:
    """Wraps a user's function, which returns only a placement, as an optimiser that returns a change."""

    place: Callable[[Neighbourhood, np.random.Generator, Budget], Flags | None]

    def __call__(
        self, subproblem: Subproblem, generator: np.random.Generator, budget: Budget
    ) -> Change | None:
        neighbourhood = Neighbourhood(subproblem)
        if (held := self.place(neighbourhood, generator, budget)) is None:
            return None
        if fault := neighbourhood._fault(held):
            raise ValueError(f"The optimiser returned a placement that {fault}.")
        change = route_change(subproblem, held)
        return change if change is not None and change.gain > subproblem.rounding_gain else None
