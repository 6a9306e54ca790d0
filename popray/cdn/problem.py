"""Content delivery as a POPMUSIC problem: a part is a server with a disk, or one shard of what it holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from popray.cdn.model.model import Model
from popray.cdn.model.nearest_stores import nearest_stores
from popray.cdn.solution.master import Master, rounding_gain, with_room
from popray.cdn.solution.merge import Change, Merger
from popray.cdn.solution.serialisation import load_master, save_master
from popray.cdn.subproblem.changes import reapply
from popray.cdn.subproblem.extract import FEW_ARCS, MANY_ARCS, ArcLimits, Selection, Subproblem, extract
from popray.popmusic.pool import Optimiser
from popray.popmusic.shared_state import SharedState

_KEPT_GAIN = 0.999  # a change that keeps less of its gain at the merge is rerouted first
_RING = 3  # the own servers and the ring together are this multiple of the own servers,
_WIDEST_RING = 24  # but the ring has at most so many


@dataclass(frozen=True)
class Extraction:
    """All that a worker needs to make a subproblem from its master."""

    selection: Selection
    arcs: ArcLimits
    closed: bool

    def __call__(self, model: Model, master: Master) -> Subproblem:
        ring = (own := self.selection.own)[:0]
        if not self.closed and len(own) < model.network.stores:
            reach = min(_RING * len(own), len(own) + _WIDEST_RING)
            ring = np.setdiff1d(nearest_stores(model.network, int(own[0]), _list_length(reach))[:reach], own)
        return extract(model, master, self.selection, ring, self.arcs, closed=self.closed)


class DeliveryProblem:
    def __init__(
        self,
        model: Model,
        master: Master,
        optimiser: Optimiser,
        *,
        closed: bool = False,
        portion: float = 0.0,
        shared: SharedState | None = None,
    ) -> None:
        """A subproblem of some shards may take their share of what is free, or `portion` if that is more.

        The `shared` state, whose constant is the model, is kept up to date with the master.
        """
        self._portion, self.shared = portion, shared or SharedState(model)
        self.model, self.master, self.optimiser, self._closed = model, master, optimiser, closed
        self.stores = np.flatnonzero(model.network.store).astype(np.int32)
        self.shards = len(model.shard_portion)
        self.parts = self.shards * len(self.stores)  # by shard, and then by store
        self._merger = Merger(model)
        self._nearest: dict[tuple[int, int], list[int]] = {}

    @property
    def master(self) -> Master:
        return self._master

    @master.setter
    def master(self, master: Master) -> None:
        self._master = master
        self.shared.replace(master)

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

    def extraction(self, parts: Sequence[int], arcs: ArcLimits = FEW_ARCS) -> Extraction:
        own = self.stores[list(dict.fromkeys(part % len(self.stores) for part in parts))]
        shards = np.array(sorted({part // len(self.stores) for part in parts}), np.int32)
        return Extraction(
            Selection(own, shards, max(self._portion, len(shards) / self.shards)), arcs, self._closed
        )

    def extract(self, parts: Sequence[int], arcs: ArcLimits = FEW_ARCS) -> Subproblem:
        return self.extraction(parts, arcs)(self.model, self.master)

    def merge(self, change: Change) -> float:
        """A change that has lost some of its gain is refused too, since a `repair` may win that back."""
        least = max(rounding_gain(self.master), _KEPT_GAIN * change.gain)
        with self.shared.changing() as log:
            self._master = self.shared.value = with_room(self.model, self.master, len(change.shares))
            if (merged := self._merger.merge(self.master, change, least)) is None:
                return 0.0
            log.append(merged)
        return merged.change.gain

    def repair(self, change: Change) -> tuple[Optimiser, Extraction]:
        contents = np.append(change.flips["content"], self.model.requests["content"][change.requests])
        selection = Selection(change.servers, np.unique(self.model.contents["shard"][contents]), 1.0)
        return partial(reapply, change), Extraction(selection, MANY_ARCS, self._closed)

    def save(self) -> dict[str, np.ndarray]:
        return save_master(self.master)

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.master = load_master(self.model, arrays)

    def _nearest_stores(self, store: int, count: int) -> list[int]:
        if (key := (store, _list_length(count))) not in self._nearest:
            servers = nearest_stores(self.model.network, int(self.stores[store]), key[1])
            self._nearest[key] = np.searchsorted(self.stores, servers).tolist()
        return self._nearest[key][:count]


class WholeProblem(DeliveryProblem):
    """The whole instance as a single part: no decomposition."""

    def __init__(self, model: Model, master: Master, optimiser: Optimiser, shared: SharedState | None = None):
        super().__init__(model, master, optimiser, shared=shared)
        self.parts = 1

    def nearest(self, seed_part: int, count: int) -> Sequence[int]:
        return [0]

    def extraction(self, parts: Sequence[int], arcs: ArcLimits = FEW_ARCS) -> Extraction:
        return super().extraction(range(self.shards * len(self.stores)), arcs)


def _list_length(count: int) -> int:
    """A list of nearest stores depends on its length alone, so ties fall alike whatever was asked before."""
    return max(32, 1 << (count - 1).bit_length())
