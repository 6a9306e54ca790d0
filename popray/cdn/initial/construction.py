"""The default first placement, built in two steps.

1. *Draft*: each server in turn takes its best response, as if bandwidth were unlimited.
2. *Refine*, where needed: by a dive if bandwidth is short or a content has reached `max_replicas`, and by the
   Lagrangian search if the disks hold many contents.

A large instance is split into *blocks*, each with one region's servers and some shards. Blocks are built
independently, and the search later improves their borders.

A *continued* plan, such as a forecast's, starts from the replicas that the servers hold, and refills their
disks. If those already hold many contents, it skips the Lagrangian search, which would copy much for little.
"""

from copy import deepcopy
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from popray.cdn.flow.demand import AMPLE, Scope
from popray.cdn.flow.thinning import thinned
from popray.cdn.model.crew import Crew
from popray.cdn.model.model import Model, requests_at
from popray.cdn.model.network import Network
from popray.cdn.model.rules import fewest_replicas
from popray.cdn.relaxation.free_placement import Shortage
from popray.cdn.search.best_response import refill, sweep_until
from popray.cdn.search.dive import dive
from popray.cdn.search.lagrangian.passes import (
    MANY_CONTENTS,
    PassSettings,
    holds_many_contents,
    lagrangian_search,
)
from popray.cdn.search.schedule import new_workspace
from popray.cdn.search.state import build_search_state
from popray.cdn.solution.master import Master, blank_master
from popray.cdn.subproblem.extract import MANY_ARCS, Selection, Subproblem, build_subproblem
from popray.common.arrays import Flags, Ints
from popray.common.budget import Budget
from popray.common.random_numbers import new_random_state
from popray.common.team import team_of

_WIDTH = 12  # servers that each slot has arcs to
# A continued plan lists more, until it has so many holders. Otherwise a replica that serves distant sites
# would look useless, and be dropped and copied again.
_HOLDERS, _WIDTH_IF_CONTINUED = 3, 64
_REFILLS = 6  # for each server, at most
_GROUP_SIZE = 8  # contents that a server schedules jointly
_SWEEPS, _SWEEPS_OF_SHARDS = 9, 2  # responses per server, in a block with all shards or only some
_LAGRANGIAN = PassSettings(passes=8, penalty=0.5)
_DIVE_STEPS, _STEPS_IF_MILD, _MILD = 70, 50, 0.5  # a shortage up to this severity gets fewer steps
_ARCS_PER_THREAD = 100_000  # in a dive; with fewer, threads cost more than they save
_REGION = 500  # stores in a region, if the network has more than twice as many
_SHORTEST_MS = 1e-9  # scipy reads an edge of length 0 as no edge
_CELLS = 4_000_000  # a larger block is split by shards, if there are any


class _Block(NamedTuple):
    sites: Ints
    shards: Ints
    stores: range  # the numbers of its stores, if all stores are numbered region by region
    generator: np.random.Generator


class _Drafted(NamedTuple):
    """What a block's draft shows about the refining that it needs."""

    is_at_limit: bool  # a content reached `max_replicas`, so the first servers to respond got its replicas
    is_crowded: bool  # its disks hold many contents
    began_crowded: bool  # they did so before the draft


class _Placed(NamedTuple):
    own: Ints
    contents: Ints
    held: Flags  # [own, content, period]
    drafted: _Drafted | None = None


class Construction:
    def __init__(self, crew: Crew, packed: Flags, generator: np.random.Generator, is_continued: bool = False):
        """`packed` is a valid placement to start from. `held` stays valid after each step."""
        self._crew, self._is_continued, self.held = crew, is_continued, packed
        self._blocks = _blocks(crew.model, generator)
        self._drafted: list[tuple[_Block, _Drafted]] = []

    def draft(self, budget: Budget) -> None:
        start = blank_master(self._crew.model, self.held)
        place = partial(_draft, is_continued=self._is_continued)
        placed = self._adopt(self._crew.map(place, start, self._blocks, budget))
        self._drafted = [
            (block, one.drafted)
            for block, one in zip(self._blocks, placed, strict=True)
            if one and one.drafted
        ]

    def refine(self, shortage: Shortage, budget: Budget) -> bool:
        """Refine the blocks that need it. Returns whether any of them got a new placement."""
        model, pieces = self._crew.model, []
        for block, drafted in self._drafted:
            is_whole = len(block.shards) == len(model.shard_portion)
            # A block with only some shards gets its Lagrangian search later, in the subproblems.
            searches = is_whole and drafted.is_crowded and not (self._is_continued and drafted.began_crowded)
            needs_dive = drafted.is_at_limit or (shortage.is_severe and not searches)
            if needs_dive and (is_whole or not drafted.is_crowded):
                is_hard = drafted.is_at_limit or shortage.severity > _MILD
                pieces.append((block, _DIVE_STEPS if is_hard else _STEPS_IF_MILD))
            elif searches:
                pieces.append((block, 0))
        if not pieces or budget.expired:
            return False
        start = blank_master(model, self.held)
        start.price[:] = shortage.price if shortage.is_severe else 0.0
        place = partial(_refine, is_continued=self._is_continued, threads=self._crew.threads // len(pieces))
        return any(self._adopt(self._crew.map(place, (start, shortage.late_slots), pieces, budget)))

    def _adopt(self, placed: list[_Placed | None]) -> list[_Placed | None]:
        self.held = self.held.copy()
        for own, contents, held, _ in filter(None, placed):
            self.held[contents[None, :], :, own[:, None]] = held
        return placed


def _draft(model: Model, start: Master, block: _Block, budget: Budget, is_continued: bool) -> _Placed | None:
    """Draft one block. None if there is nothing to place, or no time."""
    block = deepcopy(block)  # so that a retried job draws the same random numbers
    if budget.expired or (whole := _subproblem(model, start, block, None, is_continued)) is None:
        return None
    state, (servers, contents, periods) = build_search_state(whole, 0.1), whole.held.shape
    workspace, rng = new_workspace(contents, periods, _GROUP_SIZE), new_random_state(block.generator)
    for _ in range(_REFILLS if is_continued and contents > MANY_CONTENTS else 0):
        if budget.expired or not sum(refill(state, workspace, rng, server) for server in range(servers)):
            break
    sweeps = _SWEEPS if len(block.shards) == len(model.shard_portion) else _SWEEPS_OF_SHARDS
    sweep_until(state, workspace, rng, sweeps, budget)
    held, pinned = state.held, whole.pinned
    is_at_limit = ((held.sum(axis=0) == whole.most) & (held & ~pinned).any(axis=0)).any()
    drafted = _Drafted(bool(is_at_limit), *(holds_many_contents(one, pinned) for one in (held, whole.held)))
    return _Placed(whole.demand.servers[:servers], whole.contents, held, drafted)


def _refine(
    model: Model,
    start: tuple[Master, Ints],
    piece: tuple[_Block, int],
    budget: Budget,
    is_continued: bool,
    threads: int,
) -> _Placed | None:
    """`piece` is a block and its dive's steps; 0 steps means the Lagrangian search. None on failure."""
    (master, late_slots), (block, steps) = start, deepcopy(piece)
    if budget.expired or (whole := _subproblem(model, master, block, late_slots, is_continued)) is None:
        return None
    if steps > 0:
        with team_of(min(threads, len(whole.demand.arcs) // _ARCS_PER_THREAD)) as team:
            held = dive(whole, block.generator, steps, budget, team)
    else:
        state = build_search_state(whole, 0.1)
        held = state.held if lagrangian_search(whole, state, block.generator, _LAGRANGIAN, budget) else None
    return None if held is None else _Placed(whole.demand.servers[: len(held)], whole.contents, held)


def _subproblem(
    model: Model, master: Master, block: _Block, late_slots: Ints | None, is_continued: bool
) -> Subproblem | None:
    own = block.generator.permutation(block.sites[model.network.store[block.sites]]).astype(np.int32)
    if len(own) == 0:
        return None
    requests = requests_at(model, block.sites, block.shards)
    late_slots = np.zeros_like(requests) if late_slots is None else late_slots[requests]
    width = (_HOLDERS, _WIDTH_IF_CONTINUED) if is_continued else (_WIDTH, _WIDTH)
    reach = np.full(len(requests), AMPLE, np.int32)
    scope = Scope(requests, reach, late_slots, *width, alternatives=MANY_ARCS.alternatives, further=False)
    portion = float(model.shard_portion[block.shards].sum())
    whole = build_subproblem(model, master, Selection(own, block.shards, portion), scope, block.sites[:0])
    if whole.held.size == 0:
        return None
    # An overloaded network has very many similar arcs, which would slow down the best responses.
    whole = whole._replace(demand=thinned(whole.demand, block.generator))
    return _with_own_part_of_limits(whole, block.stores, model.network.stores)


def _with_own_part_of_limits(block: Subproblem, stores: range, total: int) -> Subproblem:
    """Limit a block's replicas so that the rules hold whatever the other regions do meanwhile.

    It may add its stores' share of the replicas that `max_replicas` still allows. It may drop replicas only
    while its own are enough for `min_replicas`.
    """
    present = block.held.sum(axis=0)
    room = block.most - present
    fewest = fewest_replicas(block.catalogue[:, None], np.arange(present.shape[1]))
    return block._replace(
        needed=np.minimum(present, fewest).astype(np.int32),
        most=(present + room * stores.stop // total - room * stores.start // total).astype(np.int32),
    )


def _blocks(model: Model, generator: np.random.Generator) -> list[_Block]:
    regions, shards = _regions(model.network, generator), len(model.shard_portion)
    cells = model.network.stores / len(regions) * len(model.contents) * model.periods
    groups = np.array_split(np.arange(shards, dtype=np.int32), min(shards, int(cells // _CELLS) + 1))
    ends = np.cumsum([0, *(np.count_nonzero(model.network.store[sites]) for sites in regions)]).tolist()
    pairs = [
        (sites, group, range(*ends[at : at + 2])) for at, sites in enumerate(regions) for group in groups
    ]
    generators = [generator] if len(pairs) == 1 else generator.spawn(len(pairs))
    return [_Block(*pair, own) for pair, own in zip(pairs, generators, strict=True)]


def _regions(network: Network, generator: np.random.Generator) -> list[Ints]:
    """Group the sites by the nearest of some randomly chosen stores. The largest region comes first."""
    servers = len(network.store)
    if network.stores <= 2 * _REGION:
        return [np.arange(servers, dtype=np.int32)]
    near = network.near[0, :, :_WIDTH]
    starts = np.arange(0, near.size + 1, near.shape[1], dtype=np.int32)
    links = sparse.csr_array(
        (near["rtt"].ravel() + _SHORTEST_MS, near["server"].ravel(), starts), (servers, servers)
    )
    centres = generator.choice(np.flatnonzero(network.store), network.stores // _REGION, replace=False)
    region = dijkstra(links, False, centres, return_predecessors=True, min_only=True)[2]
    order = np.argsort(region, kind="stable").astype(np.int32)  # sites that reach no centre form one region
    return sorted(np.split(order, np.flatnonzero(np.diff(region[order])) + 1), key=len, reverse=True)
