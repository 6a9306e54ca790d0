"""The master plan: a valid plan, with the sums and indexes that let a change be priced locally."""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.model.costs import content_cost, request_cost
from popray.cdn.model.model import Model
from popray.cdn.model.plan import Deliveries, NumberedPlan, Placement
from popray.cdn.model.tolerances import COST_ROUNDING, NEGLIGIBLE_COST
from popray.common.arrays import Flags, Floats, Ints, Longs, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record, view

# A *share* is one delivery: a fraction of a request, from one server in one period.
SHARE = record(request="i4", server="i4", period="i4", next="i4", fraction="f8", rtt="f8")
REQUEST_STATE = record(first="i4", shares="i4", cost="f8", behind="?")
REPLACED = -1  # as a share's request: a later change has replaced the share


@by_reference
class Master(NamedTuple):
    held: Flags  # [content, period, server]
    replicas: Ints  # [content, period] how many are held
    stored: Floats  # [server, period] MB on disk
    load: Floats  # [server, period] MB sent
    price: Floats  # [server, period] the dual price of bandwidth per MB, from the latest flow
    request_states: Records  # [request] REQUEST_STATE: where its shares are, by period, and its cost
    shares: Records  # SHARE; a change appends to these, and `with_room` drops the replaced ones
    used: Longs  # [1] rows of `shares` that are filled, including replaced ones
    newest_share: Ints  # [shard, server] or −1; each share's `next` is the one before it
    cost: Floats  # [1]


def build_master(model: Model, held: Flags, deliveries: Deliveries | None = None) -> Master:
    """The master for a valid placement and valid deliveries. With none, nothing is served."""
    return master_of_shares(model, held, np.zeros(0, SHARE) if deliveries is None else as_shares(deliveries))


def master_of_shares(model: Model, held: Flags, shares: Records) -> Master:
    """The shares must be in order of request, and then of period."""
    master = blank_master(model, held)
    counts = np.bincount(shares["request"], minlength=len(master.request_states))
    master.request_states["first"], master.request_states["shares"] = np.cumsum(counts) - counts, counts
    master = _compacted(model, master._replace(shares=shares), 0)
    servers = len(model.disk)
    _price_everything(model, master, np.arange(servers, dtype=np.int32), np.zeros(servers, np.bool_))
    return master


def blank_master(model: Model, held: Flags) -> Master:
    """A master with a placement but no deliveries and no cost, as the input of a routing."""
    servers, periods = len(model.disk), model.periods
    master = Master(
        held=held,
        replicas=np.zeros(held.shape[:2], np.int32),
        stored=np.zeros((servers, periods)),
        load=np.zeros((servers, periods)),
        price=np.zeros((servers, periods)),
        request_states=np.zeros(len(model.requests), REQUEST_STATE),
        shares=np.zeros(0, SHARE),
        used=np.zeros(1, np.int64),
        newest_share=np.full((len(model.shard_portion), servers), -1, np.int32),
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
    live = int(master.request_states["shares"].sum())
    fresh = master._replace(
        shares=np.zeros(live + max(more, live // 2) + 4096, SHARE),
        used=np.zeros(1, np.int64),
        request_states=master.request_states.copy(),
        newest_share=np.full_like(master.newest_share, -1),
    )
    _move_in(model, fresh, master.shares)
    return fresh


def rounding_gain(master: Master) -> float:
    """The smallest gain that is not rounding."""
    return COST_ROUNDING * float(master.cost[0]) + NEGLIGIBLE_COST


def plan_of(master: Master) -> NumberedPlan:
    live = int(master.request_states["shares"].sum())
    deliveries = Deliveries._make([*np.empty((3, live), np.int32), np.empty(live)])
    _list_deliveries(master, deliveries)
    return NumberedPlan(placement_of(master.held), deliveries)


def placement_of(held: Flags) -> Placement:
    """The intervals of `held`, sorted by content, server and period."""
    held = np.ascontiguousarray(held)
    rows = np.empty((4, np.count_nonzero(held)), np.int32)
    placement = rows[:, : _list_replicas(held, Placement(*rows), np.empty(held.shape[2], np.int32))]
    return Placement(*placement[:, np.lexsort(placement[[2, 1, 0]])].copy())


def held_of(model: Model, placement: Placement) -> Flags:
    """[content, period, server], from intervals."""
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
                    master.replicas[content, period] += 1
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
    for request in range(len(master.request_states)):
        for share in shares_of(master, request):
            deliveries.request[row], deliveries.server[row] = request, share.server
            deliveries.period[row], deliveries.fraction[row] = share.period, share.fraction
            row += 1


@kernel
def _move_in(model: Model, master: Master, shares: Records) -> None:
    """Append each request's shares, taken from the older array `shares`."""
    for request in range(len(master.request_states)):
        state = master.request_states[request]
        append_shares(model, master, request, shares[state.first : state.first + state.shares])


@view
def append_shares(model: Model, master: Master, request: int, shares: Records) -> None:
    """Append a request's shares, and link each to its server's list."""
    newest_share = master.newest_share[model.contents[model.requests[request].content].shard]
    master.request_states[request].first = master.used[0]
    for share in shares:
        index = master.used[0]
        master.shares[index] = share
        master.shares[index].next, newest_share[share.server] = newest_share[share.server], index
        master.used[0] += 1


@view
def shares_of(master: Master, request: int) -> Records:
    state = master.request_states[request]
    return master.shares[state.first : state.first + state.shares]


@view
def volume(model: Model, share: Any) -> float:
    """A share's size in MB."""
    request = model.requests[share.request]
    return share.fraction * request.count * model.contents[request.content].size


@inner
def price_request(model: Model, index: int, shares: Records) -> tuple[float, bool]:
    request = model.requests[index]
    return request_cost(model.request_prices, model.network, request, model.contents[request.content], shares)


@inner
def price_content(model: Model, master: Master, content: int, servers: Ints, nobody: Flags) -> float:
    held = master.held[content]
    return content_cost(model.replica_prices, model.network, model.contents[content], held, servers, nobody)


@kernel
def _price_everything(model: Model, master: Master, servers: Ints, nobody: Flags) -> None:
    cost = 0.0
    for content in range(len(model.contents)):
        cost += price_content(model, master, content, servers, nobody)
    for index, state in enumerate(master.request_states):
        shares = shares_of(master, index)
        state.cost, state.behind = price_request(model, index, shares)
        cost += state.cost
        for share in shares:
            master.load[share.server, share.period] += volume(model, share)
    master.cost[0] = cost
