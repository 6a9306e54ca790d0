"""Extracting a subproblem from the master.

A subproblem may change what its *own* servers hold. It reroutes the requests that they serve and, unless it
is closed, those that they could attract and those served by the full servers of its *ring*. Any other holder
near a request is in its *fringe*, and offers its spare bandwidth.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.flow.demand import AMPLE, Demand, Scope, build_demand
from popray.cdn.model.costs import ReplicaPrices, delivery_price, prices_at
from popray.cdn.model.model import Model, can_reach
from popray.cdn.model.rules import fewest_replicas, is_pinned, most_replicas
from popray.cdn.model.tolerances import PLACEMENT_TOLERANCE, SEARCH_TOLERANCE
from popray.cdn.solution.master import REPLACED, SHARE, Master, rounding_gain, shares_of
from popray.cdn.subproblem.copy_sources import CopySources, build_copy_sources
from popray.common.arrays import Flags, Floats, Ints, Records, concatenated_ranges, group_starts
from popray.common.by_reference import by_reference
from popray.common.compiled import kernel, view

_NEIGHBOURS = 12
_ANY_PRICE = -1.0
_LATE_SLOTS = 2  # for a request that may be better off waiting
_DEAR_BANDWIDTH = 4  # a request gets them if its bandwidth is priced above this multiple of its cost
_FEW_BEHIND = 200  # requests; of more, a subproblem takes a sample in proportion to its servers
_FEW_SLOTS = 3000  # with so few, every request gets a slot in every period of its content's life


@by_reference
class Subproblem(NamedTuple):
    """All that a worker needs. Own servers and contents are numbered by their place in these arrays."""

    demand: Demand  # its servers begin with the own ones
    contents: Ints  # ascending
    content_of: Ints  # [need] its place among those
    catalogue: Records  # [content] CONTENT
    held: Flags  # [own server, content, period]
    pinned: Flags  # [own server, content, period] the rules leave no choice
    needed: Ints  # [content, period] replicas that the own servers must hold; 0 or less if others hold enough
    most: Ints  # [content, period] replicas that the own servers may hold
    space: Floats  # [own server, period] MB of disk for these contents
    replica_prices: ReplicaPrices  # of the own servers
    neighbours: Ints  # [own server, rank] the nearest own servers
    copy_sources: CopySources
    fixed: Records  # SHARE: what other servers go on giving to a closed subproblem's requests
    rounding_gain: float  # a smaller gain is rounding

    def has_enough_replicas(self, held: Flags) -> bool:
        return bool((held.sum(axis=0) >= self.needed).all())

    def has_too_many_replicas(self, held: Flags) -> bool:
        return bool((held.sum(axis=0) > self.most).any())

    def fits_disks(self, held: Flags) -> bool:
        stored = np.einsum("k,jkt->jt", self.catalogue["size"], held)
        return bool((stored <= self.space * (1 + PLACEMENT_TOLERANCE)).all())


class Selection(NamedTuple):
    """What a subproblem may change."""

    own: Ints  # servers
    shards: Ints
    portion: float  # the share of the free disk and bandwidth that it may use


class ArcLimits(NamedTuple):
    """How many arcs each slot gets, as in `Scope`."""

    width: int
    most: int
    alternatives: int


FEW_ARCS = ArcLimits(3, 64, 1)  # enough for a search that changes a few replicas at a time
MANY_ARCS = ArcLimits(5, 24, 4)  # for one that may change them all


def extract(
    model: Model, master: Master, selection: Selection, ring: Ints, arcs: ArcLimits, *, closed: bool
) -> Subproblem:
    own = selection.own
    sites = np.unique(
        model.nearby_sites[concatenated_ranges(model.nearby_start[own], model.nearby_start[own + 1])]
    )
    requests, late_slots = _find_requests(model, master, selection, ring, sites[:0] if closed else sites)
    if len(requests) <= _FEW_SLOTS:
        asked = model.requests[requests]
        lives = model.contents["last"][asked["content"]] - asked["period"] + 1
        late_slots = lives.astype(np.int32) if lives.sum() <= _FEW_SLOTS else late_slots
    reach = np.full(len(requests), 0 if closed else AMPLE, np.int32)
    alternatives = 0 if closed else arcs.alternatives
    scope = Scope(requests, reach, late_slots, arcs.width, arcs.most, alternatives, random_seed=int(own[0]))
    subproblem = build_subproblem(model, master, selection, scope, sites)
    if not closed:
        return subproblem
    demand, fixed = _close(subproblem.demand, len(own), model.periods)
    return subproblem._replace(demand=demand, fixed=fixed)


def _close(demand: Demand, own: int, periods: int) -> tuple[Demand, Records]:
    """The paper's closed subproblem: the own servers' demand, and the other shares, which stay fixed."""
    needs, slots, arcs = demand.needs.copy(), demand.slots.copy(), demand.arcs
    slot = demand.slot_of_arc()
    outside = arcs["port"] >= own * periods
    need = np.searchsorted(needs["first_slot"], slot[outside], side="right") - 1
    flow = arcs["flow"][outside]

    fixed = np.zeros(len(flow), SHARE)
    place, fixed["period"] = np.divmod(arcs["port"][outside], periods)
    fixed["request"], fixed["server"] = needs["request"][need], demand.servers[place]
    fixed["fraction"] = flow / needs["whole"][need]

    needs["volume"] = np.maximum(0.0, needs["volume"] - np.bincount(need, flow, len(needs)))
    slots["limit"] = np.maximum(0.0, slots["limit"] - np.bincount(slot[outside], flow, len(slots)))
    slots["first_arc"] = group_starts(slot[~outside], len(slots) - 1)
    ports = slice(own * periods)
    left = Demand(
        needs, slots, arcs[~outside], demand.servers[:own], demand.capacity[ports], demand.price[ports]
    )
    return left, fixed


def build_subproblem(
    model: Model, master: Master, selection: Selection, scope: Scope, sites: Ints
) -> Subproblem:
    """Its contents are those requested or held by own servers. `sites` may copy from the own servers."""
    own = selection.own
    demand = build_demand(model, master, own, scope, selection.portion)
    asked = demand.needs["content"][:-1]
    matters = np.zeros(len(model.contents), np.bool_)
    matters[asked] = True
    is_selected = np.zeros(len(model.shard_portion), np.bool_)
    is_selected[selection.shards] = True
    unasked = np.flatnonzero(is_selected[model.contents["shard"]] & ~matters)
    matters[unasked] = master.held[unasked[None, :], :, own[:, None]].any(axis=(0, 2))
    contents = np.flatnonzero(matters).astype(np.int32)
    catalogue = model.contents[contents]
    held = np.ascontiguousarray(master.held[contents[None, :], :, own[:, None]])
    period, elsewhere = np.arange(model.periods), master.replicas[contents] - held.sum(axis=0)
    stored = master.stored[own] if is_selected.all() else np.einsum("k,jkt->jt", catalogue["size"], held)
    free = model.disk[own] - master.stored[own]
    return Subproblem(
        demand=demand,
        contents=contents,
        content_of=(np.cumsum(matters, dtype=np.int32) - 1)[asked],
        catalogue=catalogue,
        held=held,
        pinned=is_pinned(model.ruled, catalogue[:, None], own[:, None, None], period),
        needed=(fewest_replicas(catalogue[:, None], period) - elsewhere).astype(np.int32),
        most=(most_replicas(catalogue[:, None], period) - elsewhere).astype(np.int32),
        space=np.maximum(stored + selection.portion * free, stored * (1 - SEARCH_TOLERANCE)),
        replica_prices=prices_at(model.replica_prices, own),
        neighbours=_neighbours(model, own),
        copy_sources=build_copy_sources(model, master, own, contents, sites),
        fixed=np.zeros(0, SHARE),
        rounding_gain=rounding_gain(master),
    )


def _neighbours(model: Model, own: Ints) -> Ints:
    local = np.full(len(model.disk), -1, np.int32)
    local[own] = np.arange(len(own))
    near = local[model.network.near["server"][0, own]]
    near[near == np.arange(len(own))[:, None]] = -1
    count = max(1, min(len(own) - 1, _NEIGHBOURS))
    near = np.take_along_axis(near, np.argsort(near < 0, axis=1, kind="stable")[:, :count], axis=1)
    anyone = (np.arange(len(own))[:, None] + 1 + np.arange(near.shape[1])) % len(own)
    return np.ascontiguousarray(np.where(near < 0, anyone, near), np.int32)


@by_reference
class _RequestSearch(NamedTuple):
    own: Ints
    shards: Ints
    ring: Ints
    sites: Ints
    is_own: Flags  # [server]
    own_egress: float  # the lowest price of an own server
    nearest: Floats  # [layer] ms from the current site to an own server; NaN until needed
    chosen: Flags  # [request]
    one_behind_in: int  # of the requests that are behind, it takes one in so many


def _find_requests(
    model: Model, master: Master, selection: Selection, ring: Ints, sites: Ints
) -> tuple[Ints, Ints]:
    """The subproblem's requests, and how many late slots each gets."""
    own = selection.own
    is_own = np.zeros(len(model.disk), np.bool_)
    is_own[own] = model.bandwidth[own].any(axis=1)
    behind = np.count_nonzero(master.request_states["behind"])
    found = _RequestSearch(
        own,
        selection.shards,
        ring,
        sites,
        is_own,
        own_egress=float(model.request_prices.egress[own].min()),
        nearest=np.empty(len(model.network.near)),
        chosen=np.zeros(len(model.requests), np.bool_),
        one_behind_in=max(1, int(min(behind / _FEW_BEHIND, model.network.stores / (2 * len(own))))),
    )
    _collect(model, master, found)
    requests = np.flatnonzero(found.chosen).astype(np.int32)
    congested = np.zeros(len(requests), np.bool_)
    _find_congested(model, master, requests, congested)
    return requests, _LATE_SLOTS * congested.astype(np.int32)


@kernel
def _collect(model: Model, master: Master, found: _RequestSearch) -> None:
    for shard in found.shards:
        for server in found.own:
            _collect_served(master, found, shard, server, _ANY_PRICE)
        for server in found.ring:
            _collect_served(master, found, shard, server, 0.0)  # only a full port has a price
    for site in found.sites:
        for layer in range(len(found.nearest)):
            found.nearest[layer] = np.nan
        for shard in found.shards:
            place = shard * len(model.disk) + site
            for request in model.site_requests[model.site_start[place] : model.site_start[place + 1]]:
                if not found.chosen[request] and _is_attracted(model, master, found, site, request):
                    found.chosen[request] = True


@view
def _collect_served(
    master: Master, found: _RequestSearch, shard: int, server: int, price_above: float
) -> None:
    index = master.newest_share[shard, server]
    while index >= 0:
        share = master.shares[index]
        index = share.next
        if share.request != REPLACED and master.price[server, share.period] > price_above:
            found.chosen[share.request] = True


@view
def _is_attracted(model: Model, master: Master, found: _RequestSearch, site: int, request: int) -> bool:
    """Whether an own server may be cheaper: the nearest of them, at the lowest of their egress prices."""
    if master.request_states[request].behind and (request + found.own[0]) % found.one_behind_in == 0:
        return True
    for share in shares_of(master, request):
        layer = model.network.layer_of[share.period]
        if np.isnan(found.nearest[layer]):
            found.nearest[layer] = np.inf
            for neighbour in model.network.near[layer, site]:
                if found.is_own[neighbour.server]:
                    found.nearest[layer] = neighbour.rtt
                    break
        rtt, saving = found.nearest[layer], model.request_prices.egress[share.server] - found.own_egress
        if rtt < share.rtt:
            return True
        if saving > 0 and rtt < np.inf:
            asked, prices = model.requests[request], model.request_prices
            detour = delivery_price(prices, asked, rtt) - delivery_price(prices, asked, share.rtt)
            if detour < saving * asked.count * model.contents[asked.content].size and can_reach(asked, rtt):
                return True
    return False


@kernel
def _find_congested(model: Model, master: Master, requests: Ints, congested: Flags) -> None:
    """Mark the requests that are behind, or use bandwidth so dear that waiting may be cheaper."""
    for position, index in enumerate(requests):
        request, state = model.requests[index], master.request_states[index]
        congested[position] = state.behind
        whole = request.count * model.contents[request.content].size
        for share in shares_of(master, index):
            if master.price[share.server, share.period] * whole > _DEAR_BANDWIDTH * state.cost:
                congested[position] = True
