"""HNH, the paper's start, reconstructed: an online heuristic that places replicas period by period.

Before each period it values every content at every server from the requests that have arrived so far.
An exact generalised assignment then fills the disks, within the rules.
"""

import numpy as np

from popray.cdn.initial.packing import pack
from popray.cdn.model.costs import backlog_price_in, copy_costs, delivery_price, due, holding_costs
from popray.cdn.model.instance import Instance, usable_mb
from popray.cdn.model.model import Model, can_reach
from popray.cdn.model.network import nearest_holder
from popray.cdn.model.rules import rules_in
from popray.cdn.model.tolerances import MERGE_TOLERANCE, SEARCH_TOLERANCE
from popray.common.arrays import Flags, Floats
from popray.common.budget import UNLIMITED, Budget
from popray.common.compiled import kernel
from popray.errors import NoPlanError

_FORECAST = 0.3  # the share of a content's remaining life for which its past demand is expected to go on
_NODES = 200  # of branch and bound in one period; the assignment is exact unless it needs more
_KEEP_BONUS = 1e-6  # per MB, so that a tie keeps what is held
_HOMES = 3  # servers offered to a content that pays nowhere, besides those that hold it


def place_online(instance: Instance, model: Model, budget: Budget = UNLIMITED) -> Flags:
    """HNH's placement. If time runs out, the remaining periods keep as much of the latest as fits."""
    fallback = pack(instance)
    held = fallback.copy()
    size, nobody = model.contents["size"], np.zeros(len(model.disk), np.bool_)
    for period in range(1, model.periods):
        if (seconds := budget.seconds_left) <= 0:
            held[:, period:] = held[:, period - 1, None]
            try:
                return pack(instance, held)
            except NoPlanError:
                held[:, period:] = fallback[:, period:]
                return held
        before = np.ascontiguousarray(held[:, period - 1])
        profit = np.where(
            before, _KEEP_BONUS * size[:, None], -copy_costs(model.replica_prices, period, size)
        )
        profit -= holding_costs(model.replica_prices, size)
        _add_savings(model, before, period, nobody, profit)
        chosen = _assign(
            instance, period, profit, before | fallback[:, period], 4 * seconds / (3 + model.periods - period)
        )
        held[:, period] = fallback[:, period] if chosen is None else chosen
    return held


@kernel
def _add_savings(model: Model, before: Flags, period: int, ignored: Flags, profit: Floats) -> None:
    """Credit each known request to the server nearest its site, against the nearest other holder."""
    network = model.network
    for request in model.requests:
        content = model.contents[request.content]
        if request.period >= period or content.last < period or request.due_periods == 0:
            continue
        repeats = _FORECAST * (content.last - period + 1) / (period - content.first)
        weight = 1 - due(request, period - 1) + repeats
        for neighbour in network.near[network.layer_of[period], request.site]:
            if model.bandwidth[neighbour.server, period] > 0 and can_reach(request, neighbour.rtt):
                ignored[neighbour.server] = True
                _, rtt = nearest_holder(network, request.site, period, before[request.content], ignored)
                ignored[neighbour.server] = False
                without = backlog_price_in(model.request_prices, network, request, content, period)
                if rtt < np.inf and can_reach(request, rtt):
                    without = delivery_price(model.request_prices, request, rtt)
                saving = without - delivery_price(model.request_prices, request, neighbour.rtt)
                profit[request.content, neighbour.server] += weight * max(0.0, saving)
                break


def _assign(instance: Instance, period: int, profit: Floats, homes: Flags, seconds: float) -> Flags | None:
    """The most profitable placement for one period, [content, server]. `homes` includes one that fits."""
    from scipy import optimize, sparse  # slow to load, and no other method needs them

    size, disk = instance.contents.size_mb, usable_mb(instance)[:, period]
    pinned, allowed, fewest, most = rules_in(instance, period)
    present = pinned.sum(axis=1)
    free = disk - size @ pinned
    roomiest = np.isin(np.arange(len(disk)), np.argsort(-free, kind="stable")[:_HOMES])
    unwanted = ~(profit > 0).any(axis=1, keepdims=True)
    offered = ((profit > 0) | homes | (unwanted & roomiest)) & (
        size[:, None] <= free * (1 + SEARCH_TOLERANCE)
    )
    content, server = np.nonzero(offered & allowed & ~pinned)
    if len(content) == 0:
        return None
    column = np.arange(len(content))
    replicas = sparse.csr_array((np.ones(len(column)), (content, column)), (len(size), len(column)))
    share = sparse.csr_array((size[content] / disk[server], (server, column)), (len(disk), len(column)))
    result = optimize.milp(
        -profit[content, server],
        integrality=1,
        bounds=optimize.Bounds(0, 1),
        constraints=[
            optimize.LinearConstraint(
                replicas, np.maximum(0, fewest - present), np.where(most < len(disk), most - present, np.inf)
            ),
            optimize.LinearConstraint(
                1e3 * share, ub=1e3 * np.maximum(0.0, free) / np.where(disk > 0, disk, 1.0)
            ),
        ],
        options={"node_limit": _NODES, "time_limit": seconds},
    )
    if result.x is None:
        return None
    pinned[content[result.x > 0.5], server[result.x > 0.5]] = True
    return pinned if (size @ pinned <= disk * (1 + MERGE_TOLERANCE)).all() else None
