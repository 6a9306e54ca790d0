"""Whether bandwidth prices can be those of a plan's optimal routing (a necessary condition only).

At optimal prices, no request goes unserved while a holder's bandwidth costs less than serving it would save.
A routing that was cut short leaves prices that fail this, and can be wrong a hundredfold.
"""

import numpy as np

from popray.cdn.checker.prices import backlog_price
from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model
from popray.cdn.model.plan import Deliveries
from popray.cdn.model.rules import is_in_reach
from popray.cdn.model.tolerances import RULE_TOLERANCE
from popray.common.arrays import Flags, Floats, Ints

_SAMPLE = 200  # unserved requests
_LOW_PRICE = 0.9  # of what serving a request would save
_MOST_UNDERPRICED = 0.05  # of the sample; a nearly optimal routing has a few


def prices_explain_shortage(
    instance: Instance, model: Model, held: Flags, sent: Deliveries, price: Floats
) -> bool:
    """`price` is per MB, by [server, period]. Some demand must be unserved."""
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
