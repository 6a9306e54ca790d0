"""The default first plan: each server in turn takes its best response, at fixed prices of bandwidth.

A dive follows where bandwidth is short or a content has all the replicas that it may. Otherwise the
Lagrangian search does, where a disk holds many contents. A large instance is split into *blocks*,
each one region's servers and some shards, which are built independently. The search later improves their
borders.

A *continued* plan, as after a forecast, begins from the copies that the servers start with, by refills. Where
they are many, no Lagrangian search follows, since it would move replicas for little gain.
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
from popray.cdn.relaxation.free_placement import Shortage
from popray.cdn.search.best_response import sweep
from popray.cdn.search.dive import dive
from popray.cdn.search.lagrangian.passes import (
    MANY_CONTENTS,
    PassSettings,
    holds_many_contents,
    lagrangian_search,
)
from popray.cdn.search.refill import refill
from popray.cdn.search.schedule import new_workspace
from popray.cdn.search.state import build_search_state
from popray.cdn.solution.master import Master, blank_master
from popray.cdn.subproblem.extract import MANY_ARCS, Selection, Subproblem, build_subproblem
from popray.common.arrays import Flags, Ints
from popray.common.budget import Budget
from popray.common.random_numbers import new_random_state
from popray.common.team import team_of

_WIDTH = 12
# In a continued plan, a replica must count what it saves far sites, or it would be dropped and copied anew.
_HOLDERS, _WIDTH_IF_CONTINUED = 3, 64
_REFILLS = 6  # for each server, at most
_GROUP_SIZE = 8
_SWEEPS, _SWEEPS_OF_SHARDS = 8, 1  # after the first; shards get the Lagrangian search later
_LAGRANGIAN = PassSettings(passes=8, penalty=0.5)
_DIVE_STEPS, _STEPS_IF_MILD, _MILD = 70, 50, 0.5  # the search soon mends a shortage of less severity
_ARCS_PER_THREAD = 100_000  # in a dive; with fewer, a step is too short to share
_BATCH = 64  # responses between checks of the clock
_REGION = 500  # stores in a region, if the network has more than twice as many
_SHORTEST_MS = 1e-9  # scipy reads an edge of length 0 as no edge
_CELLS = 4_000_000  # the most in a block, if there are shards to split it by


class _Block(NamedTuple):
    sites: Ints
    shards: Ints
    stores: range  # its region's place among all stores, when they are counted region by region
    generator: np.random.Generator


def construct(
    crew: Crew,
    packed: Flags,
    shortage: Shortage,
    generator: np.random.Generator,
    budget: Budget,
    is_continued: bool = False,
) -> Flags:
    """`packed` is any valid placement."""
    master, blocks = blank_master(crew.model, packed), _blocks(crew.model, generator)
    master.price[:] = shortage.price if shortage.is_severe else 0.0
    place = partial(_place, is_continued=is_continued, threads=crew.threads // len(blocks))
    held = packed.copy()
    for own, contents, placed in filter(None, crew.map(place, (master, shortage), blocks, budget)):
        held[contents[None, :], :, own[:, None]] = placed
    return held


def _place(
    model: Model,
    start: tuple[Master, Shortage],
    block: _Block,
    budget: Budget,
    is_continued: bool,
    threads: int,
) -> tuple[Ints, Ints, Flags] | None:
    """The block's stores, its contents, and what those hold of these."""
    (master, shortage), width = start, (_HOLDERS, _WIDTH_IF_CONTINUED) if is_continued else (_WIDTH, _WIDTH)
    block = deepcopy(block)  # so that a second attempt draws the same numbers
    own = block.generator.permutation(block.sites[model.network.store[block.sites]]).astype(np.int32)
    requests = requests_at(model, block.sites, block.shards)
    if len(own) == 0:
        return None
    reach, late_slots = np.full(len(requests), AMPLE, np.int32), shortage.late_slots[requests]
    scope = Scope(requests, reach, late_slots, *width, alternatives=MANY_ARCS.alternatives, further=False)
    portion = float(model.shard_portion[block.shards].sum())
    whole = build_subproblem(model, master, Selection(own, block.shards, portion), scope, block.sites[:0])
    if whole.held.size == 0:
        return None
    # Under overload, the best responses would otherwise spend the dive's time on arcs that hardly differ.
    whole = whole._replace(demand=thinned(whole.demand, block.generator))
    whole = _with_own_part_of_limits(whole, block.stores, model.network.stores)
    alone = len(block.shards) == len(model.shard_portion)
    state = build_search_state(whole, 0.1)
    workspace, rng = (
        new_workspace(len(state.size), model.periods, _GROUP_SIZE),
        new_random_state(block.generator),
    )
    starts_crowded = is_continued and holds_many_contents(whole.held, whole.pinned)
    for _ in range(_REFILLS if is_continued and len(whole.contents) > MANY_CONTENTS else 0):
        if budget.expired or not sum(refill(state, workspace, rng, server) for server in range(len(own))):
            break
    sweep(state, workspace, rng, 0, len(own), len(own))
    for _ in range(0, (_SWEEPS if alone else _SWEEPS_OF_SHARDS) * len(own), _BATCH):
        if budget.expired:
            break
        sweep(state, workspace, rng, 0, 0, _BATCH)
    placed, is_crowded = state.held.copy(), holds_many_contents(state.held, whole.pinned)
    # The first servers to respond have taken all the replicas that the rules leave a choice about.
    is_at_limit = ((placed.sum(axis=0) == whole.most) & (placed & ~whole.pinned).any(axis=0)).any()
    if (shortage.is_severe or is_at_limit) and (alone or not is_crowded):
        steps = _DIVE_STEPS if is_at_limit or shortage.severity > _MILD else _STEPS_IF_MILD
        with team_of(min(threads, len(whole.demand.arcs) // _ARCS_PER_THREAD)) as team:
            dived = dive(whole._replace(held=placed), block.generator, steps, budget, team)
        placed = placed if dived is None else dived
    elif alone and is_crowded and not starts_crowded and not budget.expired:
        fits = lagrangian_search(whole, state, block.generator, _LAGRANGIAN, budget)
        placed = state.held if fits else placed
    return own, whole.contents, placed


def _with_own_part_of_limits(block: Subproblem, stores: range, total: int) -> Subproblem:
    """Regions are built side by side, so they share out the replicas that may still be added."""
    present = block.held.sum(axis=0)
    room = block.most - present
    return block._replace(
        most=(present + room * stores.stop // total - room * stores.start // total).astype(np.int32)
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
    """The sites around each of some random stores, the largest region first."""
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
    order = np.argsort(region, kind="stable").astype(np.int32)  # those that reach no centre come together
    return sorted(np.split(order, np.flatnonzero(np.diff(region[order])) + 1), key=len, reverse=True)
