"""The servers whose extra bandwidth would be worth most, from a routing's dual prices."""

from typing import Any, NamedTuple

import numpy as np

from popray.cdn.checker.prices import backlog_price
from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import Instance, bandwidth_mb
from popray.cdn.model.model import Model
from popray.cdn.model.plan import Deliveries
from popray.cdn.model.rules import is_in_reach
from popray.cdn.model.tolerances import RULE_TOLERANCE
from popray.cdn.solution.master import Master
from popray.common.arrays import Flags, Floats, Ints

_MAX_LISTED = 10
_NO_SAVING = 1e-12
_SAMPLE = 200  # unserved requests
_LOW_PRICE = 0.9  # of what serving a request would save
_MOST_UNDERPRICED = 0.05  # of the sample; a nearly optimal routing has a few


class Bottleneck(NamedTuple):
    server: str
    bandwidth_mbps: float
    full_periods: int
    saving_per_mbps: float  # of one more Mbps in every period in which the server has bandwidth


def rank_bottlenecks(instance: Instance, price: Floats, sent_mb: Floats) -> list[Bottleneck]:
    """Both arrays are [server, period], and `price` is per MB."""
    servers = instance.servers
    saving = (price * (bandwidth_mb(instance) > 0)).sum(axis=1) * instance.period_seconds / 8
    full = _is_full(instance, sent_mb).sum(axis=1)
    order = np.argsort(-saving, kind="stable")[:_MAX_LISTED]
    return [
        Bottleneck(
            servers.name[at].as_py(), float(servers.bandwidth_mbps[at]), int(full[at]), float(saving[at])
        )
        for at in order[saving[order] > 1e-9 * saving.max() + _NO_SAVING].tolist()
    ]


def with_bottlenecks(shortage: dict[str, Any], found: list[Bottleneck] | None) -> dict[str, Any]:
    """The checker's shortage, as a summary has it."""
    return shortage | {"bottlenecks": None if found is None else [one._asdict() for one in found]}


def bottlenecks_after_search(
    instance: Instance, model: Model, master: Master, sent: Deliveries
) -> list[Bottleneck] | None:
    """From the prices that a search leaves in its master, or None if they cannot be believed."""
    price = master.price * _is_full(instance, master.load)  # some are left from earlier plans
    if not _prices_explain_shortage(instance, model, master.held, sent, price):
        return None
    return rank_bottlenecks(instance, price, master.load)


def _is_full(instance: Instance, sent_mb: Floats) -> Flags:
    capacity_mb = bandwidth_mb(instance)
    return (sent_mb >= capacity_mb * (1 - RULE_TOLERANCE)) & (capacity_mb > 0)


def _prices_explain_shortage(
    instance: Instance, model: Model, held: Flags, sent: Deliveries, price: Floats
) -> bool:
    """Whether these can be the prices of an optimal routing (a necessary condition only).

    At optimal prices, no request goes unserved while a holder's bandwidth costs less than serving it would
    save. A routing that was cut short leaves prices that fail this, and can be wrong a hundredfold.
    `price` is per MB, by [server, period]. Some demand must be unserved.
    """
    requests, trips = model.requests, RoundTrips(instance)
    sample = _sample_unserved(model, sent)
    rows = np.flatnonzero(np.isin(sent.request, sample))
    request, period, fraction = sent.request[rows], sent.period[rows], sent.fraction[rows]
    underpriced = 0
    for at, saving in zip(sample, _least_saving_per_mb(instance, sample), strict=True):
        received = np.bincount(period[request == at], fraction[request == at], model.periods)
        can_take_more = received < requests["pace"][at] - RULE_TOLERANCE
        can_take_more[: requests["period"][at]] = False
        is_offered = held[requests["content"][at]] & (model.bandwidth.T > 0) & can_take_more[:, None]
        when, server = np.array(np.nonzero(is_offered & (_LOW_PRICE * saving > price.T)), np.int32)
        rtt = np.zeros(len(server))
        if requests["limit"][at] < np.inf:
            rtt = trips.between(np.full_like(server, requests["site"][at]), server, when)
        underpriced += bool(is_in_reach(requests[at], rtt).any())
    return underpriced <= _MOST_UNDERPRICED * len(sample)


def _sample_unserved(model: Model, sent: Deliveries) -> Ints:
    """Requests at even steps through the unserved demand, so a large one may be there several times."""
    requests = model.requests
    periods_left = model.contents["last"][requests["content"]] + 1 - requests["period"]
    due = np.minimum(1, periods_left * requests["pace"])
    unserved = np.maximum(0, due - np.bincount(sent.request, sent.fraction, len(requests)))
    below = np.cumsum(requests["count"] * unserved)
    return np.searchsorted(below, (np.arange(_SAMPLE) + 0.5) / _SAMPLE * below[-1]).astype(np.int32)


def _least_saving_per_mb(instance: Instance, request: Ints) -> Floats:
    """The price of leaving each request unserved, less that of its dearest delivery."""
    contents, costs, trips = instance.contents, instance.costs, RoundTrips(instance)
    content, unserved_price = instance.requests.content[request], np.empty(len(request))
    for period in np.unique(contents.last_period[content]).tolist():
        ending = contents.last_period[content] == period
        unserved_price[ending] = backlog_price(instance, trips, request[ending], period)
    saving = unserved_price * (1 - 1 / (costs.backlog_factor * costs.unserved_factor))
    return saving / (instance.requests.count[request] * contents.size_mb[content])
