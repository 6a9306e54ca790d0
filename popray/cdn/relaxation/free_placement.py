"""Where and when bandwidth is short, whatever the placement.

If every server could hold every content for free, only a flow would be left. Its Lagrangian dual has one
multiplier for each port, and needs no graph: each request simply takes its cheapest periods and servers. The
multipliers are smooth estimates of the price of bandwidth, and the dual's value is a lower bound on the cost.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from popray.cdn.model.costs import backlog_price, backlog_weight, delivery_price, due
from popray.cdn.model.model import Model, can_reach
from popray.cdn.model.tolerances import BOUND_ROUNDING, RULE_TOLERANCE, TINY
from popray.cdn.relaxation.subgradient import RANGE, ascend
from popray.common.arrays import Flags, Floats, Ints, Longs, Records
from popray.common.budget import Budget
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record
from popray.common.team import Team, team_of

_OPTION = record(server="i4", rtt="f8", price="f8")
_CHOICE = record(server="i4", period="i4", value="f8")
_FIRST_STEPS, _FIRST_STEP_SIZE, _ROUNDS = 50, 0.8, 20
_LARGE_GAIN, _SMALL_GAIN = 0.1, 0.01  # of a round: the next one is the same; or there is no next one
_REQUESTS_PER_GROUP, _MOST_GROUPS = 4000, 8  # of sites, which threads share out
_SEVERE = 0.1
_NEAR_TIE = 0.1  # a late period is worth a slot if it is within this share of the request's marginal price


class Shortage(NamedTuple):
    bound: float  # on the cost of any plan
    price: Floats  # [server, period] of bandwidth, per MB
    late_slots: Ints  # [request] periods after it is due in which it may be served
    severity: float  # what the bandwidth is worth at those prices, as a share of the bound

    @property
    def is_severe(self) -> bool:
        """Whether best responses at these fixed prices would plan badly."""
        return self.severity > _SEVERE


@by_reference
class _Response(NamedTuple):
    price: Floats  # [period, server] per MB, with egress; infinite where there is no bandwidth
    cheapest: Longs  # [period] the server with the lowest price
    starts: Flags  # [content, server] held in its first period
    load: Floats  # [period, server] MB
    late_slots: Ints  # [request]
    # For the current site: the servers that are cheaper than every nearer one. The last row is scratch.
    options: Records  # [period, rank] _OPTION
    option_count: Longs  # or −1 until it is needed
    choices: Records  # _CHOICE, the current request's best periods


def estimate_shortage(
    model: Model, held: Flags, budget: Budget, threads: int = 1, is_rough: bool = False
) -> Shortage:
    """`held` is any valid placement. Only each content's first period is read.

    Rough prices take a fraction of the time and suit a first plan as well, but give a weaker bound.
    """
    # The number of groups depends on the instance alone, so that sums are rounded alike on any machine.
    groups = int(np.clip(2 ** int(np.log2(1 + len(model.requests) / _REQUESTS_PER_GROUP)), 1, _MOST_GROUPS))
    with team_of(min(threads, groups)) as team:
        return _estimate(model, held, budget, groups, team, is_rough)


def _estimate(model: Model, held: Flags, budget: Budget, groups: int, team: Team, is_rough: bool) -> Shortage:
    periods, servers, bandwidth = model.periods, len(model.disk), model.bandwidth.T * (1 + RULE_TOLERANCE)
    egress, price = np.where(bandwidth > 0, model.request_prices.egress, np.inf), np.zeros((periods, servers))
    with_egress, cheapest = np.zeros((periods, servers)), np.zeros(periods, np.int64)
    starts = held[np.arange(len(held)), model.contents["first"]]
    late_slots, loads = np.zeros(len(model.requests), np.int32), np.zeros((groups, periods, servers))
    responses = [
        _Response(
            price=with_egress,
            cheapest=cheapest,
            starts=starts,
            load=load,
            late_slots=late_slots,
            options=np.empty((periods + 1, model.network.near.shape[2] + 1), _OPTION),
            option_count=np.empty(periods, np.int64),
            choices=np.empty(periods + 1, _CHOICE),
        )
        for load in loads
    ]
    parts = [partial(_respond, model, own, group, groups) for group, own in enumerate(responses)]

    def evaluate(point: Floats, subgradient: Floats) -> float:
        """The last column is added to every server's price, as `all_bandwidth` is in `lagrangian`."""
        own, excess = point.reshape(periods, -1), subgradient.reshape(periods, -1)
        price[:] = own[:, :-1] + own[:, -1:]
        with_egress[:], loads[:] = price + egress, 0.0
        cheapest[:] = with_egress.argmin(axis=1)
        (paid, size), earned = np.sum(team.run(parts), axis=0).tolist(), float((price * bandwidth).sum())
        excess[:, :-1] = loads.sum(axis=0) - bandwidth
        excess[:, -1] = excess[:, :-1].sum(axis=1)
        return paid - earned - BOUND_ROUNDING * (size + earned)

    point, subgradient = np.zeros((2, periods * (servers + 1)))
    bound = evaluate(point, subgradient)
    ranges = np.zeros(len(point), RANGE)
    ranges["high"], ranges["unit"] = np.inf, 0.1 * _typical_price(model)
    steps, step_size = _FIRST_STEPS, _FIRST_STEP_SIZE
    severity = 0.0
    for _ in range(_ROUNDS if subgradient.max() > 0 else 0):
        point, value = ascend(evaluate, point, ranges, steps, step_size, step_size / 10, budget)
        gain, bound = value - bound, max(bound, value)
        severity = float((price * bandwidth).sum()) / max(bound, TINY)
        # In a severe shortage, shorter steps may still gain where the first, long ones no longer do.
        is_converged = abs(gain) < _SMALL_GAIN * bound and (steps > _FIRST_STEPS or severity <= _SEVERE)
        if is_converged or budget.expired or steps > 4 * _FIRST_STEPS:
            break
        if gain < _LARGE_GAIN * bound:
            if is_rough:
                break
            steps, step_size = 2 * steps, step_size / 3
    return Shortage(max(0.0, bound), price.T.copy(), late_slots, severity)


def _typical_price(model: Model) -> float:
    """Roughly what a MB costs more from a site's fourth nearest store than from its nearest."""
    requests, near = model.requests[:: 1 + len(model.requests) // 10_000], model.network.near[0]
    rtt = near["rtt"][requests["site"], min(3, near.shape[1] - 1)]
    return _mean_price(model, requests, rtt)


@kernel
def _mean_price(model: Model, requests: Records, rtt: Floats) -> float:
    prices, cost, count, volume = model.request_prices, 0.0, 0.0, TINY
    for index, request in enumerate(requests):
        cost, count = cost + delivery_price(prices, request, rtt[index]), count + request.count
        volume += request.count * model.contents[request.content].size
    price = cost / volume + 0.25 * (prices.highest_egress - prices.lowest_egress)
    return price if price > 0 else count / volume  # if deliveries are free, only backlog has a price


@kernel
def _respond(model: Model, response: _Response, group: int, groups: int) -> tuple[float, float]:
    """Serve a group of sites at the given prices. Returns what they pay, and the total size of the terms."""
    servers, paid, size = len(model.disk), 0.0, 0.0
    for site in range(group, servers, groups):
        for period in range(len(response.option_count)):
            response.option_count[period] = -1
        for place in range(site, len(model.site_start) - 1, servers):
            for index in model.site_requests[model.site_start[place] : model.site_start[place + 1]]:
                cost, on_time_wait = _serve(model, response, index)
                paid, size = paid + cost - on_time_wait, size + cost
    return paid, size


@inner
def _serve(model: Model, response: _Response, index: int) -> tuple[float, float]:
    """What a request pays, with its wait counted from its arrival; and that wait if it is on time."""
    request, network, choices = model.requests[index], model.network, response.choices
    content = model.contents[request.content]
    whole, wait, on_time_wait, count, marginal = request.count * content.size, 0.0, 0.0, 0, np.inf
    response.late_slots[index] = 0
    for period in range(request.period, content.last + 1):
        late = period - request.period - request.due_periods + 1
        if wait > marginal * (1 + _NEAR_TIE):
            break
        server, value = _best_server(model, response, request, period, whole)
        value += wait
        if late <= 0:
            on_time_wait += wait * (due(request, period) - due(request, period - 1))
        elif value <= marginal * (1 + _NEAR_TIE) and server >= 0:
            response.late_slots[index] = late
        place = count
        while place > 0 and choices[place - 1].value > value:
            choices[place] = choices[place - 1]
            place -= 1
        choices[place].server, choices[place].period, choices[place].value = server, period, value
        count = min(count + 1, request.due_periods)
        marginal = choices[count - 1].value if count == request.due_periods else np.inf
        farthest = network.farthest_bound[network.layer_of[period], request.site]
        wait += backlog_price(model.request_prices, request, content, farthest) * backlog_weight(
            model.request_prices, content, period
        )
    # `wait` is now the price of not being served, or else above that of every choice.
    left, cost = due(request, content.last), 0.0
    for choice in choices[:count]:
        if choice.value <= wait:
            fraction = min(left, request.pace)
            response.load[choice.period, choice.server] += fraction * whole
            left, cost = left - fraction, cost + fraction * choice.value
    return cost + left * wait, on_time_wait


@inner
def _best_server(
    model: Model, response: _Response, request: Any, period: int, whole: float
) -> tuple[int, float]:
    """The cheapest server for a whole request in a period, and its cost with the price of bandwidth."""
    row, count = period, response.option_count[period]
    if period == model.contents[request.content].first:
        row = len(response.option_count)
        count = _list_options(model, response, request.site, period, row, response.starts[request.content])
    elif count < 0:
        count = _list_options(model, response, request.site, period, row, model.network.store)
        response.option_count[period] = count
    best, least = -1, np.inf
    for option in response.options[row, :count]:
        value = delivery_price(model.request_prices, request, option.rtt) + whole * option.price
        if value < least and can_reach(request, option.rtt):
            best, least = option.server, value
    return best, least


@inner
def _list_options(model: Model, response: _Response, site: int, period: int, row: int, holds: Flags) -> int:
    network, price, options = model.network, response.price[period], response.options[row]
    near, cheapest = network.near[network.layer_of[period], site], response.cheapest[period]
    count, lowest = 0, np.inf
    for neighbour in near:
        server = neighbour.server
        if price[server] < lowest and holds[server]:
            lowest = price[server]
            options[count].server, options[count].rtt, options[count].price = server, neighbour.rtt, lowest
            count += 1
            if lowest <= price[cheapest]:
                return count
    if len(near) < network.stores:  # no server beyond the list is nearer than its end, or cheaper than this
        options[count].server = cheapest
        options[count].rtt = near[-1].rtt
        options[count].price = price[cheapest]
        count += 1
    return count
