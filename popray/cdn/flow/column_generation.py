"""Routing one span of periods by the simplex method, adding slots and arcs as prices call for them.

The first flow is a master's, or else greedy. Each round then offers every request more holders and periods at
the ports' prices, and pivots from the tree that the last round left. The flow is optimal once a round changes
nothing.

Under overload the tree's prices jump about until it is nearly optimal, and the arcs that they call for are
soon useless. So the early rounds lean on estimated prices, if there are any.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from popray.cdn.flow.offers import Market, fill, follow, new_market, offer_arcs
from popray.cdn.flow.simplex import SLICE, Tree, grown, improve, new_tree, port_prices, settle
from popray.cdn.model.model import Model
from popray.cdn.model.tolerances import FLOW_ROUNDING, PORT_FULL, PRICE_IMPROVEMENT
from popray.cdn.solution.master import SHARE, Master
from popray.common.arrays import Flags, Floats, Ints, Longs, Records
from popray.common.budget import Budget
from popray.common.compiled import kernel

_WORK_PER_NODE = 1000  # of a round's pivots
_FIRST_TRUST = 0.05  # the weight of the tree's prices against the estimates. It grows by a factor each round,
_GROWTH, _GROWTH_IF_SOLVED = 1.25, 4.0  # and faster if no arc that is there could gain
_SLOW_ROUNDS = 3
_BATCH = 20_000  # requests between checks of the clock


class SpanToRoute(NamedTuple):
    periods: range
    requests: Ints
    is_exact: Flags  # [request] its backlog is priced exactly, and not by a lower bound
    estimate: Floats  # [server, period of the span] of the prices; all 0 if there is none


class RoutedSpan(NamedTuple):
    shares: Records
    spills: bool  # some request would wait past the span's end
    price: Floats  # [server, period of the span]


def route_span(
    model: Model, master: Master, span: SpanToRoute, budget: Budget, least_gain: float
) -> RoutedSpan:
    """Ends early once a few rounds together gain less than the share `least_gain` of the cost."""
    market = new_market(model, master.held, span.periods, span.requests, span.is_exact)
    needs, capacity = market.needs, model.bandwidth[:, span.periods].T
    room = int(1.2 * model.requests["due_periods"][span.requests].sum()) + 2 * capacity.size
    tree = new_tree(needs["volume"], needs["unserved"], capacity.ravel(), room, room)
    cost = float(needs["volume"] @ needs["unserved"] - needs["on_time"].sum())

    def visit(step: Callable[[Model, Market, Tree, int, int], int], price: Floats, until: Budget) -> None:
        nonlocal tree
        market.price[:] = np.where(capacity > 0, price, np.inf)
        market.lowest[:], done = market.price.min(axis=1), 0
        while done < len(needs) and not until.expired:
            end = min(len(needs), done + _BATCH)
            if (done := step(model, market, tree, done, end)) < end:
                tree = grown(tree)

    estimate, trust = span.estimate.T, _FIRST_TRUST if span.estimate.any() else 1.0
    if master.used[0] > 0:
        visit(partial(follow, master), estimate, Budget())
        settle(tree)
    else:  # the order of the requests, and not a period's common price, decides which of them wait
        visit(fill, np.maximum(0.0, estimate - np.quantile(estimate, 0.1, axis=1, keepdims=True)), Budget())
    progress, saved = tree.progress[0], [-np.inf] * _SLOW_ROUNDS
    while progress["saved"] - saved[-_SLOW_ROUNDS] >= least_gain * (cost - progress["saved"]):
        saved.append(progress["saved"])
        changes, pause = progress["changes"], progress["work"] + _WORK_PER_NODE * tree.root
        price = port_prices(tree).reshape(capacity.shape)
        visit(offer_arcs, trust * price + (1 - trust) * estimate, budget)
        progress["clean"], is_solved = 0, False
        while not (
            is_solved or budget.expired or (progress["work"] > pause and progress["changes"] > changes)
        ):
            is_solved = improve(tree, SLICE)
        if budget.expired or (is_solved and progress["changes"] == changes and trust == 1):
            break
        trust = min(1.0, trust * (_GROWTH_IF_SOLVED if is_solved else _GROWTH))
    price, shares = port_prices(tree), np.zeros(progress["edges"] - progress["nodes"], SHARE)
    count, spills = _list_shares(market, tree, np.argsort(needs["request"]), price, shares)
    return RoutedSpan(shares[:count].copy(), spills, price.reshape(capacity.shape).T)


@kernel
def _list_shares(
    market: Market, tree: Tree, order: Longs, price: Floats, shares: Records
) -> tuple[int, bool]:
    """Returns their number, and whether some request would rather wait past the span's end."""
    edges, count, spills = tree.edges, 0, False
    for index in order:
        need, entry = market.needs[index], tree.nodes[index].first
        spills |= need.later < np.inf and edges[index].flow > PORT_FULL * need.volume
        while entry > 0:  # the waits, by which the slots are sorted, rise with the period
            arc = tree.nodes[edges[entry].head].first
            while arc > 0:
                if edges[arc].flow > FLOW_ROUNDING * need.whole:
                    share, port, count = shares[count], edges[arc].head - tree.requests, count + 1
                    share.request, share.fraction = need.request, edges[arc].flow / need.whole
                    share.period, share.server = divmod(port, market.price.shape[1])
                    share.period += market.start
                    paid = edges[entry].cost + edges[arc].cost + price[port]
                    spills |= paid > need.later * (1 + PRICE_IMPROVEMENT)
                arc = edges[arc].next
            entry = edges[entry].next
    return count, spills
