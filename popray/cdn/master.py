"""The master plan: a valid plan, with the sums and indexes that let a change be priced locally."""

from typing import Any, NamedTuple

import numpy as np

from popray.arrays import Flags, Floats, Ints, Longs, Records, group_starts
from popray.cdn.model import Model, backlog_price, delivery_price, due
from popray.cdn.network import round_trip, to_nearest
from popray.cdn.plan import Deliveries, NumberedPlan, Placement
from popray.compiled import inner, kernel, record, view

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
    latest: Ints  # [server] its newest share, or −1; `next` leads to the older ones
    cost: Floats  # [1]


def build_master(model: Model, held: Flags, deliveries: Deliveries | None = None) -> Master:
    """The master for a valid placement and valid deliveries. With none, nothing is served."""
    return master_of_shares(model, held, np.zeros(0, SHARE) if deliveries is None else as_shares(deliveries))


def master_of_shares(model: Model, held: Flags, shares: Records) -> Master:
    """The shares must be in order of request, and then of period."""
    servers, periods = len(model.disk), model.periods
    stored = np.zeros((servers, periods))
    content, period, server = np.nonzero(held)
    np.add.at(stored, (server, period), model.contents["size"][content])
    master = Master(
        held=held,
        copies=held.sum(axis=2, dtype=np.int32),
        stored=stored,
        load=np.zeros((servers, periods)),
        price=np.zeros((servers, periods)),
        accounts=np.zeros(len(model.requests), ACCOUNT),
        shares=shares,
        used=np.zeros(1, np.int64),
        latest=np.zeros(servers, np.int32),
        cost=np.zeros(1),
    )
    master = with_room(master, len(shares) + 1, shares)
    _price_everything(model, master, np.arange(servers, dtype=np.int32), np.zeros(servers, np.bool_))
    return master


def as_shares(deliveries: Deliveries) -> Records:
    """In the master's order: by request, then period, then server."""
    order = np.lexsort((deliveries.server, deliveries.period, deliveries.request))
    order = order[deliveries.fraction[order] != 0]
    shares = np.zeros(len(order), SHARE)
    for name, column in deliveries._asdict().items():
        shares[name] = column[order]
    return shares


def with_room(master: Master, more: int, live: Records | None = None) -> Master:
    """The same plan, able to take `more` shares."""
    if master.used[0] + more <= len(master.shares):
        return master
    if live is None:
        live = _live_shares(master)
    shares = np.zeros(len(live) + max(more, len(live) // 2) + 4096, SHARE)
    shares[: len(live)] = live
    used = np.array([len(live)], np.int64)
    master = master._replace(
        shares=shares, used=used, accounts=master.accounts.copy(), latest=master.latest.copy()
    )
    starts = group_starts(live["request"], len(master.accounts))
    master.accounts["first"], master.accounts["shares"] = starts[:-1], np.diff(starts)
    _link_all(master)
    return master


def _live_shares(master: Master) -> Records:
    shares = master.shares[: master.used[0]]
    live = np.flatnonzero(shares["request"] != RETIRED)
    return shares[live[np.argsort(shares["request"][live], kind="stable")]]


def least_gain(master: Master) -> float:
    """Anything less is rounding."""
    return 1e-9 * max(1.0, float(master.cost[0]))


def plan_of(master: Master) -> NumberedPlan:
    shares = _live_shares(master)
    return NumberedPlan(
        placement_of(master.held), Deliveries(*(shares[name].copy() for name in Deliveries._fields))
    )


def placement_of(held: Flags) -> Placement:
    cells = np.array(np.nonzero(held), np.int32)
    order = np.lexsort(cells[[1, 2, 0]])
    content, period, server = cells[:, order]
    joined = np.zeros(len(order) + 1, bool)  # whether a replica continues the one before it
    joined[1:-1] = (np.diff(content) == 0) & (np.diff(server) == 0) & (np.diff(period) == 1)
    opens, closes = ~joined[:-1], ~joined[1:]
    return Placement(content[opens], server[opens], period[opens], period[closes])


def held_of(model: Model, placement: Placement) -> Flags:
    held = np.zeros((len(model.contents), model.periods, len(model.disk)), np.bool_)
    for period in range(model.periods):
        now = (placement.first_period <= period) & (period <= placement.last_period)
        held[placement.content[now], period, placement.server[now]] = True
    return held


@inner
def link(master: Master, index: int) -> None:
    share = master.shares[index]
    share.next = master.latest[share.server]
    master.latest[share.server] = index


@kernel
def _link_all(master: Master) -> None:
    for server in range(len(master.latest)):
        master.latest[server] = -1
    for index in range(master.used[0]):
        link(master, index)


@view
def shares_of(master: Master, request: int) -> Records:
    account = master.accounts[request]
    return master.shares[account.first : account.first + account.shares]


@inner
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
