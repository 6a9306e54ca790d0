"""The model's costs, as the search, the first plans, the merge and the bound all compute them.

`docs/model.md` gives the formulas. The checker has the only other implementation, on purpose.

    `request_cost` = Σ fraction × (`delivery_price` + egress) + Σ backlog × `backlog_price`
    `content_cost` = Σ over replicas: `copy_cost` when it is copied + `holding_cost` in each period
"""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.model.instance import SECONDS_PER_MONTH, Instance, by_period
from popray.cdn.model.network import Network, farthest_from, nearest_holder, round_trip
from popray.cdn.model.tolerances import LATE_MS, NEGLIGIBLE_FRACTION, NOTICEABLE_BACKLOG
from popray.common.arrays import Flags, Floats, Ints, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner


@by_reference
class RequestPrices(NamedTuple):
    """The weights of `[costs]` that price a request, and the prices of egress."""

    delay: float
    miss: float
    late_per_ms: float
    backlog_factor: float
    unserved_factor: float
    egress: Floats  # [server] per MB
    lowest_egress: float  # of the servers with a disk
    highest_egress: float  # of the serving servers


@by_reference
class ReplicaPrices(NamedTuple):
    """The prices of a replica, per MB."""

    copy: Floats  # [server, period] for having it there from that period on, so the price of the one before
    lowest_copy: Floats  # [server] over all periods
    copy_per_ms: float  # and for each ms from the nearest holder
    holding: Floats  # [server] for each period that it stays


def request_prices(instance: Instance) -> RequestPrices:
    costs, servers, egress = instance.costs, instance.servers, instance.servers.egress_per_gb / 1000
    return RequestPrices(
        delay=float(costs.delay),
        miss=float(costs.miss),
        late_per_ms=float(costs.late_per_ms),
        backlog_factor=float(costs.backlog_factor),
        unserved_factor=float(costs.unserved_factor),
        egress=egress,
        lowest_egress=float(egress[servers.disk_mb > 0].min()),
        highest_egress=float(egress[servers.serving].max()),
    )


def replica_prices(instance: Instance) -> ReplicaPrices:
    copy = by_period(instance, "copy_price").take(np.arange(instance.periods) - 1, axis=1, mode="clip")
    holding = instance.servers.storage_per_gb_month / 1000 * instance.period_seconds / SECONDS_PER_MONTH
    return ReplicaPrices(copy, copy.min(axis=1), float(instance.costs.copy_per_ms), holding)


def prices_at(prices: ReplicaPrices, servers: Ints) -> ReplicaPrices:
    """The prices of some servers, numbered by their place in `servers`."""
    return prices._replace(
        copy=prices.copy[servers], lowest_copy=prices.lowest_copy[servers], holding=prices.holding[servers]
    )


@inner
def due(request: Any, period: int) -> float:
    """The fraction that a request should have received by the end of a period."""
    return min(1.0, (period - request.period + 1) * request.pace)


@inner
def delivery_price(prices: RequestPrices, request: Any, rtt: float) -> float:
    """The cost of delivering a whole request over this round trip, without egress."""
    delay = request.access + rtt
    late = max(0.0, delay - request.max_delay)
    missed = prices.miss if late > LATE_MS else 0.0
    return request.count * (prices.delay * delay * request.min_rate + missed + prices.late_per_ms * late)


@inner
def price_per_mb(prices: RequestPrices, request: Any, whole_mb: float, server: int, rtt: float) -> float:
    """What a MB of a request costs from a server so many ms away, with egress."""
    return delivery_price(prices, request, rtt) / whole_mb + prices.egress[server]


@inner
def least_price_per_mb(prices: RequestPrices, request: Any, whole_mb: float, rtt: float) -> float:
    """A lower bound on `price_per_mb` for all servers that are at least so far away."""
    return delivery_price(prices, request, rtt) / whole_mb + prices.lowest_egress


@inner
def backlog_price(prices: RequestPrices, request: Any, content: Any, farthest: float) -> float:
    """The cost of a whole request being behind for a period.

    `farthest` is the round trip from its site to the farthest serving server.
    """
    dearest = delivery_price(prices, request, farthest) + request.count * content.size * prices.highest_egress
    return prices.backlog_factor * max(request.count, dearest)


@inner
def backlog_weight(prices: RequestPrices, content: Any, period: int) -> float:
    """The factor on `backlog_price` in a period. Backlog in a content's last period is never served."""
    return prices.unserved_factor if period == content.last else 1.0


@inner
def backlog_price_in(
    prices: RequestPrices, network: Network, request: Any, content: Any, period: int
) -> float:
    """The cost of a whole request being behind at the end of this period."""
    farthest = farthest_from(network, request.site, network.layer_of[period])
    return backlog_price(prices, request, content, farthest) * backlog_weight(prices, content, period)


@inner
def request_cost(
    prices: RequestPrices, network: Network, request: Any, content: Any, shares: Records
) -> tuple[float, bool]:
    """The delivery, egress and backlog cost of a request with these shares, and whether it is ever behind.

    The shares must be in order of period. Their round trips are filled in.
    """
    cost, delivered, behind, index = 0.0, 0.0, False, 0
    if request.due_periods == 0:
        return cost, behind
    for period in range(request.period, content.last + 1):
        while index < len(shares) and shares[index].period == period:
            share = shares[index]
            share.rtt = round_trip(network, request.site, share.server, period)
            egress = request.count * content.size * prices.egress[share.server]
            cost += share.fraction * (delivery_price(prices, request, share.rtt) + egress)
            delivered += share.fraction
            index += 1
        backlog = due(request, period) - delivered
        if backlog > NEGLIGIBLE_FRACTION:
            cost += backlog * backlog_price_in(prices, network, request, content, period)
            behind = behind or backlog > NOTICEABLE_BACKLOG
        elif index == len(shares) and delivered >= 1 - NEGLIGIBLE_FRACTION:
            break
    return cost, behind


@inner
def copy_cost(prices: ReplicaPrices, server: int, period: int, size: float, rtt: float) -> float:
    """The cost of copying `size` MB from a holder so many ms away, for a server to hold from `period` on."""
    return prices.copy[server, period] * size + distance_cost(prices, size, rtt)


@inner
def least_copy_cost(prices: ReplicaPrices, server: int, size: float) -> float:
    """A lower bound on `copy_cost` in any period."""
    return prices.lowest_copy[server] * size


@inner
def distance_cost(prices: ReplicaPrices, size: float, rtt: float) -> float:
    """The part of `copy_cost` that depends on where the other replicas are."""
    return prices.copy_per_ms * size * rtt


@inner
def holding_cost(prices: ReplicaPrices, server: int, size: float) -> float:
    """The cost of keeping `size` MB on a server for one period."""
    return prices.holding[server] * size


@inner
def cell_cost(prices: ReplicaPrices, server: int, size: float, held: Flags, period: int) -> float:
    """What holding a content in one period adds to a server's schedule `held`, without `distance_cost`.

    It needs a copy unless the period before is held, and saves one if the period after is.
    """
    copy = 0.0 if period > 0 and held[period - 1] else prices.copy[server, period]
    saved = prices.copy[server, period + 1] if period + 1 < len(held) and held[period + 1] else 0.0
    return (copy - saved) * size + holding_cost(prices, server, size)


@inner
def content_cost(
    prices: ReplicaPrices, network: Network, content: Any, held: Flags, servers: Ints, nobody: Flags
) -> float:
    """What these servers pay to copy and hold a content.

    `held` is [period, server]. `nobody` is an all-false mask for `nearest_holder`; kernels cannot allocate.
    """
    cost = 0.0
    for period in range(content.first, content.last + 1):
        for server in servers:
            if not held[period, server]:
                continue
            cost += holding_cost(prices, server, content.size)
            if period > content.first and not held[period - 1, server]:
                rtt = 0.0
                if prices.copy_per_ms > 0:
                    _, rtt = nearest_holder(network, server, period - 1, held[period - 1], nobody)
                cost += copy_cost(prices, server, period, content.size, rtt)
    return cost


def placement_saving(prices: ReplicaPrices, size: Floats, before: Flags, after: Flags) -> float:
    """What one placement, [server, content, period], saves on another, without `distance_cost`."""
    server, content = np.nonzero((before != after).any(axis=2))
    cost_before, cost_after = (
        ((held[:, 1:] > held[:, :-1]) * prices.copy[server, 1:]).sum(axis=1)
        + held.sum(axis=1) * prices.holding[server]
        for held in (before[server, content], after[server, content])
    )
    return float(((cost_before - cost_after) * size[content]).sum())


def holding_costs(prices: ReplicaPrices, size: Floats) -> Floats:
    """`holding_cost`, [content, server]."""
    return np.outer(size, prices.holding)


def copy_costs(prices: ReplicaPrices, period: int, size: Floats) -> Floats:
    """`copy_cost` without `distance_cost`, [content, server]."""
    return np.outer(size, prices.copy[:, period])


def copy_rates(prices: ReplicaPrices, rtt: Floats) -> Floats:
    """`copy_cost` of one MB, [period, server], from holders so many ms away."""
    return np.ascontiguousarray(prices.copy.T + prices.copy_per_ms * rtt)
