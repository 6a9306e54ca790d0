"""Merging a subproblem's change into the master.

Other merges may have changed the master since the subproblem was extracted, so the change is checked and
priced again. That reads only the change, the shares of the servers that drop a replica and, with
`copy_per_ms`, all copies of the changed contents. Workers repeat a merge from its `Applied`, without checks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popray.cdn.model.costs import cell_cost
from popray.cdn.model.model import Model, can_reach, cell_is_pinned, replicas_allowed, replicas_needed
from popray.cdn.model.tolerances import MERGE_TOLERANCE
from popray.cdn.solution.master import (
    REPLACED,
    REQUEST_STATE,
    Master,
    append_shares,
    price_content,
    price_request,
    shares_of,
    volume,
    with_room,
)
from popray.common.arrays import Flags, Floats, Ints, Longs, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record

FLIP = record(content="i4", period="i4", server="i4", held="?")


class Change(NamedTuple):
    """Replicas to add and drop, and the shares that replace all those of some requests."""

    flips: Records  # FLIP, at most one for each cell
    requests: Ints  # ascending
    shares: Records  # SHARE, of those requests, sorted by request and then by period
    servers: Ints  # the subproblem's own servers
    bandwidth_prices: Floats  # [own server, period] after the change
    gain: float  # measured on the master that the subproblem was extracted from


@dataclass(frozen=True)
class Applied:
    """A merged change, with its actual gain and without the flips that the master had already."""

    change: Change
    request_states: Records

    def __call__(self, model: Model, master: Master) -> Master:
        """Repeat the merge on a worker's copy of the master."""
        change, master = self.change, with_room(model, master, len(self.change.shares))
        _apply(model, master, change.flips, change.requests, change.shares, self.request_states)
        master.price[change.servers] = change.bandwidth_prices
        master.cost[0] -= change.gain
        return master


@by_reference
class _Scratch(NamedTuple):
    """Arrays that are reused, so that a merge allocates nothing of the network's size."""

    everyone: Ints  # all servers
    nobody: Flags  # all false, for `nearest_holder`
    added_load: Floats  # [server, period] MB; all 0 between merges
    searched: Longs  # [shard, server] the number of the latest attempt that checked its shares


@by_reference
class _Attempt(NamedTuple):
    number: int
    flips: Records
    copied: Ints  # the flipped contents if copies pay for distance, and otherwise empty
    requests: Ints
    shares: Records
    request_states: Records  # [changed request] REQUEST_STATE, pointing into `shares`


class Merger:
    def __init__(self, model: Model) -> None:
        self._model, self._attempts, servers = model, 0, len(model.disk)
        self._scratch = _Scratch(
            everyone=np.arange(servers, dtype=np.int32),
            nobody=np.zeros(servers, np.bool_),
            added_load=np.zeros(model.disk.shape),
            searched=np.zeros((len(model.shard_portion), servers), np.int64),
        )

    def merge(self, master: Master, change: Change, least_gain: float) -> Applied | None:
        """Make the change if it keeps the plan valid and gains more than `least_gain`; otherwise None.

        A refusal leaves the master as it was. The master must have room for the new shares (see `with_room`).
        Their round trips are filled in.
        """
        model, flips = self._model, change.flips
        flips = flips[master.held[flips["content"], flips["period"], flips["server"]] != flips["held"]]
        stored = master.stored[flips["server"], flips["period"]]
        states = np.zeros(len(change.requests), REQUEST_STATE)
        copied = np.unique(flips["content"]) if model.replica_prices.copy_per_ms > 0 else change.requests[:0]
        self._attempts += 1
        attempt = _Attempt(self._attempts, flips, copied, change.requests, change.shares, states)
        if (gain := _attempt(model, master, self._scratch, attempt, least_gain)) == -np.inf:
            master.stored[flips["server"], flips["period"]] = stored  # without the undo's rounding error
            return None
        master.price[change.servers] = change.bandwidth_prices
        return Applied(change._replace(flips=flips, gain=gain), states)


@kernel
def _attempt(model: Model, master: Master, scratch: _Scratch, attempt: _Attempt, least_gain: float) -> float:
    """Make the change and return its gain, or else undo its flips and return −∞."""
    before = _replica_cost(model, master, scratch, attempt.copied)
    gain = _toggle(model, master, attempt.flips)
    if _placement_is_valid(model, master, attempt.flips) and _shares_are_valid(
        model, master, scratch, attempt
    ):
        if len(attempt.copied) > 0:
            gain = before - _replica_cost(model, master, scratch, attempt.copied)
        for index, state in enumerate(attempt.request_states):
            request = attempt.requests[index]
            shares = attempt.shares[state.first : state.first + state.shares]
            state.cost, state.behind = price_request(model, request, shares)
            gain += master.request_states[request].cost - state.cost
        if gain > least_gain and _can_be_sent(model, master, scratch.added_load, attempt):
            _replace_shares(model, master, attempt.requests, attempt.shares, attempt.request_states)
            master.cost[0] -= gain
            return gain
    _toggle(model, master, attempt.flips)
    return -np.inf


@kernel
def _apply(
    model: Model, master: Master, flips: Records, requests: Ints, shares: Records, states: Records
) -> None:
    _toggle(model, master, flips)
    _replace_shares(model, master, requests, shares, states)


@inner
def _replica_cost(model: Model, master: Master, scratch: _Scratch, contents: Ints) -> float:
    cost = 0.0
    for content in contents:
        cost += price_content(model, master, content, scratch.everyone, scratch.nobody)
    return cost


@inner
def _toggle(model: Model, master: Master, flips: Records) -> float:
    """Invert each flip's cell. Returns the saving on holding and copying, without `distance_cost`."""
    saving = 0.0
    for flip in flips:
        held, size = master.held[flip.content, :, flip.server], model.contents[flip.content].size
        step = -1 if held[flip.period] else 1
        saving -= step * cell_cost(model.replica_prices, flip.server, size, held, flip.period)
        held[flip.period] = step > 0
        master.replicas[flip.content, flip.period] += step
        master.stored[flip.server, flip.period] += step * size
    return saving


@inner
def _placement_is_valid(model: Model, master: Master, flips: Records) -> bool:
    for flip in flips:
        content, replicas = model.contents[flip.content], master.replicas[flip.content, flip.period]
        if cell_is_pinned(model.ruled, content, flip.server, flip.period):
            return False
        if not replicas_needed(content, flip.period) <= replicas <= replicas_allowed(content, flip.period):
            return False
        disk = model.disk[flip.server, flip.period] * (1 + MERGE_TOLERANCE)
        if flip.held and master.stored[flip.server, flip.period] > disk:
            return False
    return True


@inner
def _shares_are_valid(model: Model, master: Master, scratch: _Scratch, attempt: _Attempt) -> bool:
    """Check the rules `holder`, `window`, `pace` and `total`, and point each request state at its shares."""
    shares, index = attempt.shares, 0
    for position, state in enumerate(attempt.request_states):
        request = model.requests[attempt.requests[position]]
        state.first = index
        period, now, total = request.period, 0.0, 0.0
        while index < len(shares) and shares[index].request == attempt.requests[position]:
            share = shares[index]
            if not (period <= share.period < master.held.shape[1] and share.fraction >= 0):
                return False
            now = share.fraction + (now if share.period == period else 0.0)
            period, total = share.period, total + share.fraction
            if now > request.pace + MERGE_TOLERANCE or total > 1 + MERGE_TOLERANCE:
                return False
            if not master.held[request.content, period, share.server]:
                return False
            index += 1
        state.shares = index - state.first
    if index < len(shares):
        return False

    for flip in attempt.flips:  # another merge may have routed requests to a dropped replica
        shard, server = model.contents[flip.content].shard, flip.server
        if flip.held or scratch.searched[shard, server] == attempt.number:
            continue
        index, scratch.searched[shard, server] = master.newest_share[shard, server], attempt.number
        while index >= 0:
            share = master.shares[index]
            index = share.next
            if share.request == REPLACED:
                continue
            dropped = not master.held[model.requests[share.request].content, share.period, server]
            if dropped and not _contains(attempt.requests, share.request):
                return False
    return True


@inner
def _can_be_sent(model: Model, master: Master, added_load: Floats, attempt: _Attempt) -> bool:
    """Check the rules `reach` and `bandwidth`. The shares' round trips must have been filled in."""
    _move_load(model, master, attempt.requests, attempt.shares, added_load)
    can_be_sent = True
    for share in attempt.shares:
        load = master.load[share.server, share.period] + added_load[share.server, share.period]
        can_be_sent &= load <= model.bandwidth[share.server, share.period] * (1 + MERGE_TOLERANCE)
        can_be_sent &= can_reach(model.requests[share.request], share.rtt)
    for request in attempt.requests:
        for share in shares_of(master, request):
            added_load[share.server, share.period] = 0.0
    for share in attempt.shares:
        added_load[share.server, share.period] = 0.0
    return can_be_sent


@inner
def _contains(ascending: Ints, value: int) -> bool:
    place = int(np.searchsorted(ascending, value))
    return place < len(ascending) and ascending[place] == value


@inner
def _move_load(model: Model, master: Master, requests: Ints, shares: Records, load: Floats) -> None:
    """Subtract the requests' present shares from `load`, and add the new `shares`."""
    for request in requests:
        for share in shares_of(master, request):
            load[share.server, share.period] -= volume(model, share)
    for share in shares:
        load[share.server, share.period] += volume(model, share)


@inner
def _replace_shares(model: Model, master: Master, requests: Ints, shares: Records, states: Records) -> None:
    _move_load(model, master, requests, shares, master.load)
    for position, state in enumerate(states):
        request = requests[position]
        for share in shares_of(master, request):
            share.request = REPLACED
        master.request_states[request] = state
        append_shares(model, master, request, shares[state.first : state.first + state.shares])
