"""The model's costs, as the search, the first plans, the merge and the bound all compute them.

`docs/model.md` gives the formulas. The checker has the only other implementation, on purpose.

    a request's cost = Σ fraction × `delivery_price` + Σ backlog × `backlog_price`    (`request_cost`)
    a replica's cost = `copy_cost` when it is copied + `holding_cost` in each period     (`content_cost`)
"""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.model.instance import Instance
from popray.cdn.model.network import Network, farthest_from, round_trip, to_nearest
from popray.cdn.model.tolerances import LATE_MS, NEGLIGIBLE_FRACTION, NOTICEABLE_BACKLOG
from popray.common.arrays import Flags, Floats, Ints, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner


class RequestPrices(NamedTuple):
    """The weights of `[costs]` that price a request."""

    delay: float
    miss: float
    late_per_ms: float
    backlog_factor: float
    unserved_factor: float


@by_reference
class ReplicaPrices(NamedTuple):
    """The prices of a replica, per MB."""

    copy: Floats  # [server] for bringing it there
    copy_per_ms: float  # and for each ms from the nearest holder
    holding: Floats  # [server] for each period that it stays; 0, since the model has no storage price


def request_prices(instance: Instance) -> RequestPrices:
    return RequestPrices(*(float(getattr(instance.costs, name)) for name in RequestPrices._fields))


def replica_prices(instance: Instance) -> ReplicaPrices:
    free_storage = np.zeros(len(instance.servers))
    return ReplicaPrices(instance.servers.copy_price.copy(), float(instance.costs.copy_per_ms), free_storage)


def prices_at(prices: ReplicaPrices, servers: Ints) -> ReplicaPrices:
    """The prices of some servers, numbered by their place in `servers`."""
    return prices._replace(copy=prices.copy[servers], holding=prices.holding[servers])


@inner
def due(request: Any, period: int) -> float:
    """The fraction that a request should have received by the end of a period."""
    return min(1.0, (period - request.period + 1) * request.pace)


@inner
def delivery_price(prices: RequestPrices, request: Any, rtt: float) -> float:
    """The cost of delivering a whole request over this round trip."""
    delay = request.access + rtt
    late = max(0.0, delay - request.max_delay)
    missed = prices.miss if late > LATE_MS else 0.0
    return request.count * (prices.delay * delay * request.min_rate + missed + prices.late_per_ms * late)


@inner
def backlog_price(prices: RequestPrices, request: Any, farthest: float) -> float:
    """The cost of a whole request being behind for a period.

    `farthest` is the round trip from its site to the farthest serving server.
    """
    return prices.backlog_factor * max(request.count, delivery_price(prices, request, farthest))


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
    return backlog_price(prices, request, farthest) * backlog_weight(prices, content, period)


@inner
def request_cost(
    prices: RequestPrices, network: Network, request: Any, content: Any, shares: Records
) -> tuple[float, bool]:
    """The delivery and backlog cost of a request with these shares, and whether it is ever behind.

    The shares must be in order of period. Their round trips are filled in.
    """
    cost, delivered, behind, index = 0.0, 0.0, False, 0
    if request.due_periods == 0:
        return cost, behind
    for period in range(request.period, content.last + 1):
        while index < len(shares) and shares[index].period == period:
            share = shares[index]
            share.rtt = round_trip(network, request.site, share.server, period)
            cost += share.fraction * delivery_price(prices, request, share.rtt)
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
def copy_cost(prices: ReplicaPrices, server: int, size: float, rtt: float) -> float:
    """The cost of copying `size` MB to a server from a holder so many ms away."""
    return prices.copy[server] * size + distance_cost(prices, size, rtt)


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
    joined = int(period > 0 and held[period - 1]) + int(period + 1 < len(held) and held[period + 1])
    return (1 - joined) * copy_cost(prices, server, size, 0.0) + holding_cost(prices, server, size)


@inner
def content_cost(
    prices: ReplicaPrices, network: Network, content: Any, held: Flags, servers: Ints, nobody: Flags
) -> float:
    """What these servers pay to copy and hold a content.

    `held` is [period, server]. `nobody` is an all-false mask for `to_nearest`, which kernels cannot allocate.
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
                    rtt = to_nearest(network, server, period - 1, held[period - 1], nobody)
                cost += copy_cost(prices, server, content.size, rtt)
    return cost


def placement_saving(prices: ReplicaPrices, size: Floats, before: Flags, after: Flags) -> float:
    """What one placement, [server, content, period], saves on another, without `distance_cost`."""
    copies = [np.count_nonzero(held[:, :, 1:] > held[:, :, :-1], axis=2) for held in (before, after)]
    copying = np.einsum("j,jk,k", prices.copy, copies[0] - copies[1], size)
    return float(copying + np.einsum("j,jk,k", prices.holding, before.sum(axis=2) - after.sum(axis=2), size))


def holding_costs(prices: ReplicaPrices, size: Floats) -> Floats:
    """`holding_cost`, [content, server]."""
    return np.outer(size, prices.holding)


def copy_costs(prices: ReplicaPrices, size: Floats) -> Floats:
    """`copy_cost` without `distance_cost`, [content, server]."""
    return np.outer(size, prices.copy)


def copy_rates(prices: ReplicaPrices, rtt: Floats) -> Floats:
    """`copy_cost` of one MB, [..., server], from holders so many ms away."""
    return np.ascontiguousarray(prices.copy + prices.copy_per_ms * rtt)
