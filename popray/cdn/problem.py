"""Content delivery as a POPMUSIC problem: a part is a server with a disk, or one shard of what it holds."""

from collections.abc import Mapping, Sequence

import numpy as np

from popray.cdn.model.model import Model
from popray.cdn.model.nearest_stores import nearest_stores
from popray.cdn.solution.master import Master, rounding_gain, with_room
from popray.cdn.solution.merge import Change, merge
from popray.cdn.solution.serialisation import load_master, save_master
from popray.cdn.subproblem.changes import reapply
from popray.cdn.subproblem.extract import FEW_ARCS, MANY_ARCS, ArcLimits, Selection, Subproblem, extract
from popray.common.arrays import Ints
from popray.popmusic.pool import Optimiser

_KEPT_GAIN = 0.999  # a change that keeps less of its gain at the merge is rerouted first
_RING = 3  # the own servers and the ring together are this multiple of the own servers,
_WIDEST_RING = 24  # but the ring has at most so many


class DeliveryProblem:
    def __init__(
        self,
        model: Model,
        master: Master,
        optimiser: Optimiser,
        *,
        closed: bool = False,
        portion: float = 0.0,
    ) -> None:
        """A subproblem of some shards may take their share of what is free, or `portion` if that is more."""
        self._portion = portion
        self.model, self.master, self.optimiser, self._closed = model, master, optimiser, closed
        self.stores = np.flatnonzero(model.network.store).astype(np.int32)
        self.shards = len(model.shard_portion)
        self.parts = self.shards * len(self.stores)  # by shard, and then by store
        self._nearest: dict[tuple[int, int], list[int]] = {}

    @property
    def cost(self) -> float:
        return float(self.master.cost[0])

    def nearest(self, seed_part: int, count: int) -> Sequence[int]:
        """With shards, a neighbourhood is the same servers in two shards, so they can trade disk."""
        shard, store = divmod(seed_part, len(self.stores))
        if self.shards == 1:
            return self._nearest_stores(store, count)
        # The seed store decides which other shard joins, so that every pair of shards comes up.
        near, partner = self._nearest_stores(store, max(1, count // 2)), shard + 1 + store % (self.shards - 1)
        return [one * len(self.stores) + place for one in (shard, partner % self.shards) for place in near]

    def extract(self, parts: Sequence[int], arcs: ArcLimits = FEW_ARCS) -> Subproblem:
        shards, stores = np.divmod(parts, len(self.stores))
        return self._extract(self.stores[list(dict.fromkeys(stores.tolist()))], np.unique(shards), arcs)

    def merge(self, change: Change) -> float:
        """Merge a change. If it no longer fits or has lost gain, reroute its placement and try again."""
        least = rounding_gain(self.master)
        gain = self._merge(change, max(least, _KEPT_GAIN * change.gain))
        if gain == 0 and change.gain > least:
            repaired = self._repair(change)
            gain = self._merge(change if repaired is None else repaired, least)
        return gain

    def save(self) -> dict[str, np.ndarray]:
        return save_master(self.master)

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.master = load_master(self.model, arrays)

    def _repair(self, change: Change) -> Change | None:
        contents = np.append(change.flips["content"], self.model.requests["content"][change.requests])
        shards = np.unique(self.model.contents["shard"][contents])
        return reapply(self._extract(change.servers, shards, MANY_ARCS, portion=1.0), change.flips)

    def _merge(self, change: Change, least: float) -> float:
        self.master = with_room(self.model, self.master, len(change.shares))
        return max(0.0, merge(self.model, self.master, change, least))

    def _nearest_stores(self, store: int, count: int) -> list[int]:
        # A list depends on its length alone, so that ties fall the same way whatever was asked before.
        length = max(32, 1 << (count - 1).bit_length())
        if (store, length) not in self._nearest:
            servers = nearest_stores(self.model.network, int(self.stores[store]), length)
            self._nearest[store, length] = np.searchsorted(self.stores, servers).tolist()
        return self._nearest[store, length][:count]

    def _extract(
        self, own: Ints, shards: np.ndarray, arcs: ArcLimits, portion: float | None = None
    ) -> Subproblem:
        ring = own[:0]
        if not self._closed and len(own) < len(self.stores):
            reach = min(_RING * len(own), len(own) + _WIDEST_RING)
            around = self._nearest_stores(int(np.searchsorted(self.stores, own[0])), reach)
            ring = np.setdiff1d(self.stores[around], own)
        selection = Selection(
            own, shards.astype(np.int32), portion or max(self._portion, len(shards) / self.shards)
        )
        return extract(self.model, self.master, selection, ring, arcs, closed=self._closed)


class WholeProblem(DeliveryProblem):
    """The whole instance as a single part: no decomposition."""

    def __init__(self, model: Model, master: Master, optimiser: Optimiser) -> None:
        super().__init__(model, master, optimiser)
        self.parts = 1

    def nearest(self, seed_part: int, count: int) -> Sequence[int]:
        return [0]

    def extract(self, parts: Sequence[int], arcs: ArcLimits = FEW_ARCS) -> Subproblem:
        return self._extract(self.stores, np.arange(self.shards), arcs)
