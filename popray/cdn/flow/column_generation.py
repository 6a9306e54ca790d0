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

from popray.cdn.flow.offers import Market, fill, follow, new_market, offer_arcs, settle
from popray.cdn.flow.simplex import SLICE, Tree, grown, improve, new_tree, port_prices
from popray.cdn.model.model import Model
from popray.cdn.model.tolerances import FLOW_ROUNDING, PRICE_IMPROVEMENT
from popray.cdn.solution.master import SHARE, Master
from popray.common.arrays import Flags, Floats, Ints, Records
from popray.common.budget import Budget

_WORK_PER_NODE = 1000  # of a round's pivots
_FIRST_TRUST = 0.05  # the weight of the tree's prices against the estimates. It grows by a factor each round,
_GROWTH, _GROWTH_IF_SOLVED = 1.25, 4.0  # and faster if no arc that is there could gain
_SLOW_ROUNDS = 3
_BATCH = 20_000  # requests between checks of the clock


class Span(NamedTuple):
    periods: range
    requests: Ints
    is_exact: Flags  # [request] its backlog is priced exactly, and not by a lower bound
    estimate: Floats  # [server, period of the span] of the prices; all 0 if there is none


class RoutedSpan(NamedTuple):
    shares: Records
    spills: bool  # some request would wait past the span's end
    price: Floats  # [server, period of the span]


def route_span(model: Model, master: Master, span: Span, budget: Budget, least_gain: float) -> RoutedSpan:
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
    return _routed(tree, market)


def _routed(tree: Tree, market: Market) -> RoutedSpan:
    edges, needs, price = tree.edges[tree.root :], market.needs, port_prices(tree)
    edges = edges[edges["flow"] > 0]
    entries, arcs = edges[edges["head"] > tree.root], edges[edges["head"] < tree.root]
    owner, wait = np.zeros(len(tree.nodes), np.int32), np.zeros(len(tree.nodes))
    owner[entries["head"]], wait[entries["head"]] = entries["tail"], entries["cost"]
    need, port = owner[arcs["tail"]], arcs["head"] - tree.requests
    shares = np.zeros(len(arcs), SHARE)
    period, shares["server"] = np.divmod(port, market.price.shape[1])
    shares["request"], shares["period"] = needs["request"][need], period + market.start
    shares["fraction"] = arcs["flow"] / needs["whole"][need]
    shares = shares[shares["fraction"] > FLOW_ROUNDING]
    paid = wait[arcs["tail"]] + arcs["cost"] + price[port]
    is_short = tree.edges["flow"][: len(needs)] > FLOW_ROUNDING * needs["volume"]
    spills = (paid > needs["later"][need] * (1 + PRICE_IMPROVEMENT)).any() or np.isfinite(
        needs["later"][is_short]
    ).any()
    order = np.argsort(shares["request"].astype(np.int64) << 32 | shares["period"], kind="stable")
    return RoutedSpan(shares[order], bool(spills), price.reshape(market.price.shape).T)
