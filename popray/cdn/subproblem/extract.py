"""Cutting a subproblem out of the master.

A subproblem may change what its *own* servers hold. It routes the requests that they serve and, unless
it is closed, those that they could attract and those that fill the saturated servers of its *ring*.
Other holders, its *fringe*, offer it their spare bandwidth.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.flow.demand import AMPLE, Demand, Scope, build_demand
from popray.cdn.model.model import Model
from popray.cdn.solution.master import RETIRED, SHARE, Master, least_gain, shares_of
from popray.cdn.subproblem.closed import close
from popray.cdn.subproblem.copy_sources import Copying, build_copying
from popray.common.arrays import Flags, Floats, Ints, Longs, Records, concatenated_ranges
from popray.common.compiled import kernel, view

_NEIGHBOURS = 12
_SMALL = 3000  # slots; below this, every request is offered every period of its content's life


class Subproblem(NamedTuple):
    """Self-contained. Own servers and contents are numbered by their place here."""

    demand: Demand  # its servers begin with the own ones
    contents: Ints  # ascending
    content_of: Ints  # [need] its place among those
    catalogue: Records  # [content] CONTENT
    held: Flags  # [own server, content, period]
    pinned: Flags  # likewise: the rules leave no choice
    elsewhere: Ints  # [content, period] replicas on other servers; 1 where the content is not alive
    space: Floats  # [own server, period] MB of disk for these contents
    copy_price: Floats  # [own server] per MB
    neighbours: Ints  # [own server, rank] the nearest own servers
    copying: Copying
    fixed: Records  # SHARE: what other servers go on giving to a closed subproblem's requests
    least_gain: float  # anything less is rounding


class Cut(NamedTuple):
    """What a subproblem may change."""

    own: Ints  # servers
    shards: Ints
    portion: float  # of the disk and the bandwidth that are free


def extract(
    model: Model, master: Master, cut: Cut, ring: Ints, *, closed: bool, width: int, most: int
) -> Subproblem:
    """`width` is how many own servers, nearest first, each request is offered."""
    own = cut.own
    sites = np.unique(
        model.audience[concatenated_ranges(model.audience_start[own], model.audience_start[own + 1])]
    )
    requests, lateness = _gather(model, master, cut, ring, sites[:0] if closed else sites)
    if len(requests) <= _SMALL:
        asked = model.requests[requests]
        lives = model.contents["last"][asked["content"]] - asked["period"] + 1
        lateness = lives.astype(np.int32) if lives.sum() <= _SMALL else lateness
    reach = np.full(len(requests), 0 if closed else AMPLE, np.int32)
    subproblem = cut_out(model, master, cut, Scope(requests, reach, lateness, width, most), sites)
    if not closed:
        return subproblem
    demand, fixed = close(subproblem.demand, len(own), model.periods)
    return subproblem._replace(demand=demand, fixed=fixed)


def cut_out(model: Model, master: Master, cut: Cut, scope: Scope, sites: Ints) -> Subproblem:
    """It has the contents that are asked for, or held by own servers. `sites` may copy from those."""
    own = cut.own
    demand = build_demand(model, master, own, scope, cut.portion)
    asked = demand.needs["content"][:-1]
    matters = np.zeros(len(model.contents), np.bool_)
    matters[asked] = True
    in_cut = np.zeros(len(model.shard_portion), np.bool_)
    in_cut[cut.shards] = True
    unasked = np.flatnonzero(in_cut[model.contents["shard"]] & ~matters)
    matters[unasked] = master.held[unasked[None, :], :, own[:, None]].any(axis=(0, 2))
    contents = np.flatnonzero(matters).astype(np.int32)
    catalogue = model.contents[contents]
    held = np.ascontiguousarray(master.held[contents[None, :], :, own[:, None]])
    period = np.arange(model.periods)
    first, last = catalogue["first"][:, None], catalogue["last"][:, None]
    dead = (period < first) | (period > last)
    stored = master.stored[own] if in_cut.all() else np.einsum("k,jkt->jt", catalogue["size"], held)
    free = model.disk[own, None] - master.stored[own]
    return Subproblem(
        demand=demand,
        contents=contents,
        content_of=(np.cumsum(matters, dtype=np.int32) - 1)[asked],
        catalogue=catalogue,
        held=held,
        pinned=dead | (period == first) | (own[:, None] == catalogue["kept_at"])[:, :, None],
        elsewhere=(master.copies[contents] - held.sum(axis=0) + dead).astype(np.int32),
        space=np.maximum(stored + cut.portion * free, stored * (1 - 1e-9)),
        copy_price=model.copy_price[own],
        neighbours=_neighbours(model, own),
        copying=build_copying(model, master, own, contents, sites),
        fixed=np.zeros(0, SHARE),
        least_gain=least_gain(master),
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


class _Gathering(NamedTuple):
    own: Ints
    shards: Ints
    ring: Ints
    sites: Ints
    is_own: Flags  # [server]
    nearest: Floats  # [layer] ms from the site at hand to an own server; NaN until needed
    chosen: Flags  # [request]
    requests: Ints
    total: Longs  # [1] of requests


def _gather(model: Model, master: Master, cut: Cut, ring: Ints, sites: Ints) -> tuple[Ints, Ints]:
    """The subproblem's requests, and for each some lateness if backlog is a real option."""
    own = cut.own
    is_own = np.zeros(len(model.disk), np.bool_)
    is_own[own] = model.network.serving[own]
    total = len(model.requests)
    nearest, count = np.empty(len(model.network.near)), np.zeros(1, np.int64)
    found = _Gathering(
        own,
        cut.shards,
        ring,
        sites,
        is_own,
        nearest,
        np.zeros(total, np.bool_),
        np.empty(total, np.int32),
        count,
    )
    _collect(model, master, found)
    requests = np.sort(found.requests[: count[0]])
    troubled = np.zeros(len(requests), np.bool_)
    _find_troubled(model, master, requests, troubled)
    return requests, 2 * troubled.astype(np.int32)


@kernel
def _collect(model: Model, master: Master, found: _Gathering) -> None:
    for shard in found.shards:
        for server in found.own:
            _collect_served(master, found, shard, server, -1.0)
        for server in found.ring:
            _collect_served(master, found, shard, server, 0.0)
    for site in found.sites:
        for layer in range(len(found.nearest)):
            found.nearest[layer] = np.nan
        for shard in found.shards:
            place = shard * len(model.disk) + site
            for request in model.site_requests[model.site_start[place] : model.site_start[place + 1]]:
                if not found.chosen[request] and _is_attracted(model, master, found, site, request):
                    _choose(found, request)


@view
def _choose(found: _Gathering, request: int) -> None:
    found.chosen[request] = True
    found.requests[found.total[0]] = request
    found.total[0] += 1


@view
def _collect_served(master: Master, found: _Gathering, shard: int, server: int, price_above: float) -> None:
    index = master.latest[shard, server]
    while index >= 0:
        share = master.shares[index]
        index = share.next
        wanted = share.request != RETIRED and master.price[server, share.period] > price_above
        if wanted and not found.chosen[share.request]:
            _choose(found, share.request)


@view
def _is_attracted(model: Model, master: Master, found: _Gathering, site: int, request: int) -> bool:
    if master.accounts[request].behind:
        return True
    for share in shares_of(master, request):
        layer = model.network.layer_of[share.period]
        if np.isnan(found.nearest[layer]):
            found.nearest[layer] = np.inf
            for neighbour in model.network.near[layer, site]:
                if found.is_own[neighbour.server]:
                    found.nearest[layer] = neighbour.rtt
                    break
        if found.nearest[layer] < share.rtt:
            return True
    return False


@kernel
def _find_troubled(model: Model, master: Master, requests: Ints, troubled: Flags) -> None:
    for position, index in enumerate(requests):
        request, account = model.requests[index], master.accounts[index]
        troubled[position] = account.behind
        whole = request.count * model.contents[request.content].size
        for share in shares_of(master, index):
            if master.price[share.server, share.period] * whole > 4 * account.cost:
                troubled[position] = True
