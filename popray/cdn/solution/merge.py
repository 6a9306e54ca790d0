"""Merging a change into the master, which may have moved since the subproblem was extracted.

Nothing is taken on trust: every rule that the change could break is checked, and its cost is worked
out again. The work is in proportion to the change.
"""

from typing import NamedTuple

import numpy as np

from popray.cdn.model.model import Model, is_pinned
from popray.cdn.solution.master import (
    ACCOUNT,
    RETIRED,
    Master,
    lodge,
    price_copies,
    price_request,
    shares_of,
    volume,
)
from popray.common.arrays import Flags, Floats, Ints, Records, concatenated_ranges
from popray.common.compiled import inner, kernel, record

FLIP = record(content="i4", period="i4", server="i4", held="?")
_SLACK = 1e-7  # a tenth of what the rules allow


class Change(NamedTuple):
    """Replicas to add and drop, and a whole new set of shares for some requests."""

    flips: Records  # FLIP, no cell twice
    requests: Ints  # ascending
    shares: Records  # SHARE, of those requests, in the master's order
    servers: Ints  # the subproblem's own
    prices: Floats  # [own server, period] of bandwidth, with the change made
    gain: float  # on the master that the subproblem was extracted from


def merge(model: Model, master: Master, change: Change, least_gain: float) -> float:
    """Make the change if the plan stays valid and gains more than `least_gain`, and return the gain.

    Otherwise the master stays as it was, and the result is −∞. The master must have room for the shares.
    """
    flips = change.flips
    flips = flips[master.held[flips["content"], flips["period"], flips["server"]] != flips["held"]]
    moved, dropped = np.unique(flips["server"]), flips[~flips["held"]]
    # With a price on distance, a replica changes what every other server pays for its copies.
    copiers = np.arange(len(model.disk), dtype=np.int32) if model.prices.copy_per_ms > 0 else moved
    attempt = _Attempt(
        flips=flips,
        contents=np.unique(flips["content"]),
        thinned=np.unique(model.contents["shard"][dropped["content"]] * len(model.disk) + dropped["server"]),
        copiers=copiers,
        nobody=np.zeros(len(model.disk), np.bool_),
        requests=change.requests,
        shares=change.shares.copy(),
        accounts=np.zeros(len(change.requests), ACCOUNT),
    )
    sending = np.unique(np.concatenate([change.shares["server"], _senders(master, change.requests)]))
    load, stored = master.load[sending], master.stored[moved]
    gain = _attempt(model, master, attempt, least_gain)
    if gain == -np.inf:  # restored, not recomputed, so that a refusal leaves no rounding behind
        master.load[sending], master.stored[moved] = load, stored
    else:
        master.price[change.servers] = change.prices
    return gain


def _senders(master: Master, requests: Ints) -> Ints:
    accounts = master.accounts[requests]
    return master.shares["server"][
        concatenated_ranges(accounts["first"], accounts["first"] + accounts["shares"])
    ]


class _Attempt(NamedTuple):
    flips: Records
    contents: Ints  # of the flips
    thinned: Ints  # shard × servers + server, where a replica is dropped
    copiers: Ints  # the servers whose copies may cost something else afterwards
    nobody: Flags
    requests: Ints
    shares: Records
    accounts: Records  # [changed request] ACCOUNT, into these shares


@kernel
def _attempt(model: Model, master: Master, attempt: _Attempt, least_gain: float) -> float:
    gain = _copying(model, master, attempt)
    _toggle(model, master, attempt.flips)
    if _placement_is_valid(model, master, attempt.flips) and _shares_are_valid(model, master, attempt):
        gain -= _copying(model, master, attempt)
        for index, account in enumerate(attempt.accounts):
            request = attempt.requests[index]
            shares = attempt.shares[account.first : account.first + account.shares]
            account.cost, account.behind = price_request(model, model.requests[request], shares)
            gain += master.accounts[request].cost - account.cost
        if gain > least_gain and _move_load(model, master, attempt):
            _replace_shares(model, master, attempt)
            master.cost[0] -= gain
            return gain
    _toggle(model, master, attempt.flips)
    return -np.inf


@inner
def _copying(model: Model, master: Master, attempt: _Attempt) -> float:
    cost = 0.0
    for content in attempt.contents:
        cost += price_copies(model, master.held, content, attempt.copiers, attempt.nobody)
    return cost


@inner
def _toggle(model: Model, master: Master, flips: Records) -> None:
    for flip in flips:
        step = -1 if master.held[flip.content, flip.period, flip.server] else 1
        master.held[flip.content, flip.period, flip.server] = step > 0
        master.copies[flip.content, flip.period] += step
        master.stored[flip.server, flip.period] += step * model.contents[flip.content].size


@inner
def _placement_is_valid(model: Model, master: Master, flips: Records) -> bool:
    for flip in flips:
        if is_pinned(model.contents[flip.content], flip.server, flip.period):
            return False
        if master.copies[flip.content, flip.period] == 0:
            return False
        if flip.held and master.stored[flip.server, flip.period] > model.disk[flip.server] * (1 + _SLACK):
            return False
    return True


@inner
def _shares_are_valid(model: Model, master: Master, attempt: _Attempt) -> bool:
    """The rules holder, window, pace and total. Also finds each request's run of shares."""
    shares, index = attempt.shares, 0
    for position, account in enumerate(attempt.accounts):
        request = model.requests[attempt.requests[position]]
        account.first = index
        period, now, total = request.period, 0.0, 0.0
        while index < len(shares) and shares[index].request == attempt.requests[position]:
            share = shares[index]
            if not (period <= share.period < master.held.shape[1] and share.fraction >= 0):
                return False
            now = share.fraction + (now if share.period == period else 0.0)
            period, total = share.period, total + share.fraction
            if now > request.pace + _SLACK or total > 1 + _SLACK:
                return False
            if not master.held[request.content, period, share.server]:
                return False
            index += 1
        account.shares = index - account.first
    if index < len(shares):
        return False

    for place in attempt.thinned:  # a dropped replica may have been given new requests meanwhile
        shard, server = divmod(place, len(model.disk))
        index = master.latest[shard, server]
        while index >= 0:
            share = master.shares[index]
            index = share.next
            if share.request == RETIRED:
                continue
            dropped = not master.held[model.requests[share.request].content, share.period, server]
            if dropped and not _contains(attempt.requests, share.request):
                return False
    return True


@inner
def _contains(ascending: Ints, value: int) -> bool:
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low < len(ascending) and ascending[low] == value


@inner
def _move_load(model: Model, master: Master, attempt: _Attempt) -> bool:
    for request in attempt.requests:
        for share in shares_of(master, request):
            master.load[share.server, share.period] -= volume(model, share)
    for share in attempt.shares:
        master.load[share.server, share.period] += volume(model, share)
        if master.load[share.server, share.period] > model.bandwidth[share.server] * (1 + _SLACK):
            return False
    return True


@inner
def _replace_shares(model: Model, master: Master, attempt: _Attempt) -> None:
    for position, account in enumerate(attempt.accounts):
        request = attempt.requests[position]
        for share in shares_of(master, request):
            share.request = RETIRED
        master.accounts[request] = account
        lodge(model, master, request, attempt.shares[account.first : account.first + account.shares])
