"""The master plan: a valid plan, with the sums and indexes that let a change be priced locally."""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.model.model import Model, backlog_price, delivery_price, due
from popray.cdn.model.network import round_trip, to_nearest
from popray.cdn.model.plan import Deliveries, NumberedPlan, Placement
from popray.common.arrays import Flags, Floats, Ints, Longs, Records
from popray.common.compiled import inner, kernel, record, view

SHARE = record(request="i4", server="i4", period="i4", next="i4", fraction="f8", rtt="f8")
ACCOUNT = record(first="i4", shares="i4", cost="f8", behind="?")
RETIRED = -1  # the request of a share that a later change replaced
_CRUMB = 1e-12  # backlog below this is rounding


class Master(NamedTuple):
    held: Flags  # [content, period, server]
    copies: Ints  # [content, period]
    stored: Floats  # [server, period] MB on disk
    load: Floats  # [server, period] MB sent
    price: Floats  # [server, period] what one more MB of bandwidth was last found to save
    accounts: Records  # [request] ACCOUNT: its run of shares, by period, and what they and its backlog cost
    shares: Records  # SHARE; a change appends to these, and `with_room` drops the retired ones
    used: Longs  # [1] of shares
    latest: Ints  # [shard, server] its newest share, or −1; `next` leads to the older ones
    cost: Floats  # [1]


def build_master(model: Model, held: Flags, deliveries: Deliveries | None = None) -> Master:
    """The master for a valid placement and valid deliveries. With none, nothing is served."""
    return master_of_shares(model, held, np.zeros(0, SHARE) if deliveries is None else as_shares(deliveries))


def master_of_shares(model: Model, held: Flags, shares: Records) -> Master:
    """The shares must be in order of request, and then of period."""
    master = blank_master(model, held)
    counts = np.bincount(shares["request"], minlength=len(master.accounts))
    master.accounts["first"], master.accounts["shares"] = np.cumsum(counts) - counts, counts
    master = _compacted(model, master._replace(shares=shares), 0)
    servers = len(model.disk)
    _price_everything(model, master, np.arange(servers, dtype=np.int32), np.zeros(servers, np.bool_))
    return master


def blank_master(model: Model, held: Flags) -> Master:
    """A placement to route. It has no cost yet: its backlog would need every site's farthest server."""
    servers, periods = len(model.disk), model.periods
    master = Master(
        held=held,
        copies=np.zeros(held.shape[:2], np.int32),
        stored=np.zeros((servers, periods)),
        load=np.zeros((servers, periods)),
        price=np.zeros((servers, periods)),
        accounts=np.zeros(len(model.requests), ACCOUNT),
        shares=np.zeros(0, SHARE),
        used=np.zeros(1, np.int64),
        latest=np.full((len(model.shard_portion), servers), -1, np.int32),
        cost=np.full(1, np.inf),
    )
    _count_replicas(model.contents, master)
    return master


def as_shares(deliveries: Deliveries) -> Records:
    """In the master's order: by request, then period, then server."""
    order = np.lexsort((deliveries.server, deliveries.period, deliveries.request))
    order = order[deliveries.fraction[order] != 0]
    shares = np.zeros(len(order), SHARE)
    for name, column in deliveries._asdict().items():
        shares[name] = column[order]
    return shares


def with_room(model: Model, master: Master, more: int) -> Master:
    """The same plan, able to take `more` shares."""
    return master if master.used[0] + more <= len(master.shares) else _compacted(model, master, more)


def _compacted(model: Model, master: Master, more: int) -> Master:
    live = int(master.accounts["shares"].sum())
    fresh = master._replace(
        shares=np.zeros(live + max(more, live // 2) + 4096, SHARE),
        used=np.zeros(1, np.int64),
        accounts=master.accounts.copy(),
        latest=np.full_like(master.latest, -1),
    )
    _move_in(model, fresh, master.shares)
    return fresh


def least_gain(master: Master) -> float:
    """Anything less is rounding."""
    return 1e-9 * max(1.0, float(master.cost[0]))


def plan_of(master: Master) -> NumberedPlan:
    live = int(master.accounts["shares"].sum())
    deliveries = Deliveries._make([*np.empty((3, live), np.int32), np.empty(live)])
    _list_deliveries(master, deliveries)
    return NumberedPlan(placement_of(master.held), deliveries)


def placement_of(held: Flags) -> Placement:
    """By content, then server, then period."""
    held = np.ascontiguousarray(held)
    rows = np.empty((4, np.count_nonzero(held)), np.int32)
    placement = rows[:, : _list_replicas(held, Placement(*rows), np.empty(held.shape[2], np.int32))]
    return Placement(*placement[:, np.lexsort(placement[[2, 1, 0]])].copy())


def held_of(model: Model, placement: Placement) -> Flags:
    held = np.zeros((len(model.contents), model.periods, len(model.disk)), np.bool_)
    for period in range(model.periods):
        now = (placement.first_period <= period) & (period <= placement.last_period)
        held[placement.content[now], period, placement.server[now]] = True
    return held


@kernel
def _count_replicas(contents: Records, master: Master) -> None:
    for content in range(len(contents)):
        for period in range(master.held.shape[1]):
            for server, holds in enumerate(master.held[content, period]):
                if holds:
                    master.copies[content, period] += 1
                    master.stored[server, period] += contents[content].size


@kernel
def _list_replicas(held: Flags, placement: Placement, open_row: Ints) -> int:
    count = 0
    for content in range(len(held)):
        for period in range(held.shape[1]):
            for server, holds in enumerate(held[content, period]):
                if not holds:
                    continue
                if period == 0 or not held[content, period - 1, server]:
                    placement.content[count], placement.server[count] = content, server
                    placement.first_period[count], open_row[server] = period, count
                    count += 1
                placement.last_period[open_row[server]] = period
    return count


@kernel
def _list_deliveries(master: Master, deliveries: Deliveries) -> None:
    row = 0
    for request in range(len(master.accounts)):
        for share in shares_of(master, request):
            deliveries.request[row], deliveries.server[row] = request, share.server
            deliveries.period[row], deliveries.fraction[row] = share.period, share.fraction
            row += 1


@kernel
def _move_in(model: Model, master: Master, shares: Records) -> None:
    """Take each account's run from `shares`."""
    for request in range(len(master.accounts)):
        account = master.accounts[request]
        lodge(model, master, request, shares[account.first : account.first + account.shares])


@view
def lodge(model: Model, master: Master, request: int, shares: Records) -> None:
    """Append a request's shares, and point its account at them."""
    latest = master.latest[model.contents[model.requests[request].content].shard]
    master.accounts[request].first = master.used[0]
    for share in shares:
        index = master.used[0]
        master.shares[index] = share
        master.shares[index].next, latest[share.server] = latest[share.server], index
        master.used[0] += 1


@view
def shares_of(master: Master, request: int) -> Records:
    account = master.accounts[request]
    return master.shares[account.first : account.first + account.shares]


@view
def volume(model: Model, share: Any) -> float:
    """In MB."""
    request = model.requests[share.request]
    return share.fraction * request.count * model.contents[request.content].size


@inner
def price_request(model: Model, request: Any, shares: Records) -> tuple[float, bool]:
    """The delivery and backlog cost of a request with these shares, and whether it is ever behind.

    Fills in the shares' round trips.
    """
    cost, delivered, behind, index = 0.0, 0.0, False, 0
    if request.on_time == 0:
        return cost, behind
    for period in range(request.period, model.contents[request.content].last + 1):
        while index < len(shares) and shares[index].period == period:
            share = shares[index]
            share.rtt = round_trip(model.network, request.site, share.server, period)
            cost += share.fraction * delivery_price(model.prices, request, share.rtt)
            delivered += share.fraction
            index += 1
        backlog = due(request, period) - delivered
        if backlog > _CRUMB:
            cost += backlog * backlog_price(model, request, period)
            behind = behind or backlog > 1e-8
        elif index == len(shares) and delivered >= 1 - _CRUMB:
            break
    return cost, behind


@inner
def price_copies(model: Model, held: Flags, content: int, servers: Ints, nobody: Flags) -> float:
    """The cost of the copies that these servers make of a content. `nobody` is all false."""
    life, per_ms = model.contents[content], model.prices.copy_per_ms
    cost = 0.0
    for period in range(life.first, life.last):
        before, after = held[content, period], held[content, period + 1]
        for server in servers:
            if after[server] and not before[server]:
                cost += model.copy_price[server]
                if per_ms > 0:
                    cost += per_ms * to_nearest(model.network, server, period, before, nobody)
    return cost * life.size


@kernel
def _price_everything(model: Model, master: Master, servers: Ints, nobody: Flags) -> None:
    cost = 0.0
    for content in range(len(model.contents)):
        cost += price_copies(model, master.held, content, servers, nobody)
    for index, account in enumerate(master.accounts):
        shares = shares_of(master, index)
        account.cost, account.behind = price_request(model, model.requests[index], shares)
        cost += account.cost
        for share in shares:
            master.load[share.server, share.period] += volume(model, share)
    master.cost[0] = cost
