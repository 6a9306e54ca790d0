"""The Lagrangian function: a lower bound on the cost for any multipliers, with a subgradient."""

import math
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from popray.cdn.model.tolerances import BOUND_ROUNDING, TINY
from popray.cdn.relaxation.requests import RelaxedRequests, choose_slots
from popray.cdn.relaxation.servers import (
    RelaxedServers,
    Schedules,
    list_offers,
    new_schedules,
    offers_at,
    schedule_separately,
)
from popray.cdn.relaxation.subgradient import RANGE
from popray.cdn.relaxation.subsets import SubsetTable, has_few_subsets, new_table, schedule_jointly
from popray.common.arrays import Flags, Floats, Records
from popray.common.by_reference import by_reference
from popray.common.compiled import inner, kernel, record
from popray.common.team import Team

_KEPT_SHARE = 0.9  # of the part of a first multiplier that is due to bandwidth, in `keep_near`
_CHOOSING, _OFFERING, _SCHEDULING, _COUNTING, _ALL_STAGES = 1, 2, 4, 8, 15  # of an evaluation
_PART = record(first_period="i8", end_period="i8", first_server="i8", end_server="i8")


@by_reference
class ByRule(NamedTuple):
    """Views of a vector with an entry for each multiplier, by the rule that it prices."""

    bandwidth: Floats  # [period, server]
    disk: Floats  # [period, own server]
    replicas: Floats  # [content, period] the fewest
    most_replicas: Floats  # [content, period] empty if no content can have too many
    # The bandwidth of all servers together. It is redundant, but where all are full it carries the part of
    # the price that all slots have in common, which they would otherwise have to reach in step.
    all_bandwidth: Floats  # [period]
    slots: Floats


@by_reference
class _Problem(NamedTuple):
    requests: RelaxedRequests
    servers: RelaxedServers
    schedules: Schedules
    table: SubsetTable
    is_exact: Flags  # [own server] it keeps its disk and bandwidth exactly, and they have no price
    candidates: Flags  # [own server, content] what an exact server considers; all, for a valid bound
    part: Records  # [1] the periods and own servers that this thread sees to


class Lagrangian:
    def __init__(
        self,
        requests: RelaxedRequests,
        servers: RelaxedServers,
        most_cells: float = np.inf,
        *,
        exact: bool = True,
    ) -> None:
        """Beyond `most_cells`, contents are worked through in batches, and the placement is not kept.

        Without `exact`, every server's disk and bandwidth are priced, which is weaker but far faster.
        """
        self.requests, self.servers = requests, servers
        contents, periods, own = servers.allowed.shape
        is_exact = has_few_subsets(servers.size, servers.space.max(axis=0)) & exact
        batch = max(1, contents if is_exact.any() else int(min(contents, most_cells / (periods * own))))
        most_offers = np.zeros(servers.bandwidth.shape, np.int64)
        for first in range(0, contents, batch):
            links = requests.links_by_port(first, min(contents, first + batch), *servers.bandwidth.shape)
            np.maximum(most_offers, links, out=most_offers)
        self.schedules = new_schedules(batch, own, most_offers)
        self.is_exact, self.candidates = is_exact, np.ones((own, contents if is_exact.any() else 0), np.bool_)
        self._most_offers = most_offers
        (self._problem,) = self._parts = self._split(1)
        self._is_capped = np.zeros((0, periods), np.bool_)
        if (servers.most < own).any():
            self._is_capped = servers.allowed.sum(axis=2) > servers.most
        self._shapes = [
            servers.bandwidth.shape,
            servers.space.shape,
            servers.needed.shape,
            self._is_capped.shape,
            (periods,),
            requests.slots.shape,
        ]
        self._ends = list(accumulate(map(math.prod, self._shapes), initial=0))
        self.ranges: Records = np.zeros(self._ends[-1], RANGE)
        self._set_ranges()

    def by_rule(self, vector: Floats) -> ByRule:
        parts = (vector[start:end] for start, end in pairwise(self._ends))
        return ByRule(*(part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)))

    def evaluate(self, prices: ByRule, subgradient: ByRule, bonus: Floats | None = None) -> float:
        """The function's value. A `bonus`, [content, period, own server], is added to each cell's gain."""
        bonus = np.empty((0, 0, 0)) if bonus is None else bonus
        return _evaluate(self._problem, prices, subgradient, bonus, _ALL_STAGES)

    def evaluate_in_threads(self, prices: ByRule, subgradient: ByRule, bonus: Floats, team: Team) -> None:
        """The same subgradient and schedules as `evaluate`, but no value. There must be a single batch."""
        if team.size == 1:
            self.evaluate(prices, subgradient, bonus)
            return
        if len(self._parts) != team.size:
            self._parts = self._split(team.size)
        _evaluate(self._problem, prices, subgradient, bonus, _CHOOSING)
        for stage in (_OFFERING, _SCHEDULING, _COUNTING):
            team.run([partial(_evaluate, part, prices, subgradient, bonus, stage) for part in self._parts])

    def first_prices(self, bandwidth_price: Floats) -> Floats:
        """Multipliers at which each slot is just worth serving. `bandwidth_price` is [period, server]."""
        point = self.ranges["low"].copy()
        prices, unit = self.by_rule(point), self.by_rule(self.ranges["unit"])
        for period, bandwidth in enumerate(self.servers.bandwidth):
            price = bandwidth_price[period]
            prices.all_bandwidth[period] = np.quantile(price[bandwidth > 0], 0.1) if bandwidth.any() else 0.0
        prices.bandwidth[:] = np.maximum(0.0, bandwidth_price - prices.all_bandwidth[:, None])
        _cheapest_links(self.requests, prices.bandwidth, prices.slots)
        prices.slots[:] += unit.slots
        prices.disk[:] = unit.disk
        return np.minimum(point, self.ranges["high"])

    def keep_near(self, point: Floats) -> None:
        """Raise the least multipliers of slots and bandwidth most of the way to those of `first_prices`.

        A step is a share of the distance from that least value. Where bandwidth makes up most of a price,
        steps would otherwise be far larger than the differences between servers.
        """
        low = self.ranges["low"]
        low += _KEPT_SHARE * np.maximum(0.0, point - self.ranges["unit"] - low)

    def _split(self, count: int) -> list[_Problem]:
        """Parts with about as many links as each other, and as many servers."""
        links, periods = np.cumsum(self._most_offers.sum(axis=1)), len(self._most_offers)
        period_ends = [0, *np.searchsorted(links, links[-1] * np.arange(1, count) / count), periods]
        server_ends = np.arange(count + 1) * len(self.is_exact) // count
        return [
            _Problem(
                self.requests,
                self.servers,
                self.schedules,
                new_table(periods, int(self._most_offers.max(initial=0))),
                self.is_exact,
                self.candidates,
                np.array([(*period_ends[at : at + 2], *server_ends[at : at + 2])], _PART),
            )
            for at in range(count)
        ]

    def _set_ranges(self) -> None:
        """A rule that cannot bind, or that is kept exactly, has no price."""
        servers, slots, own = self.servers, self.requests.slots, len(self.is_exact)
        low, high, unit = (self.by_rule(self.ranges[name]) for name in ("low", "high", "unit"))
        high.bandwidth[:] = high.all_bandwidth[:] = high.slots[:] = np.inf
        high.disk[servers.space < servers.size.sum()] = np.inf
        high.bandwidth[:, :own][:, self.is_exact] = high.disk[:, self.is_exact] = 0.0
        high.replicas[servers.needed > servers.required.sum(axis=2)] = np.inf
        high.most_replicas[self._is_capped] = np.inf

        cost, has_links = np.append(self.requests.links["cost"], np.float32(0)), slots["links"] > 0
        nearest = cost[slots["first_link"]] * has_links
        fourth = cost[slots["first_link"] + np.clip(slots["links"] - 1, 0, 3)] * has_links
        otherwise = np.repeat(
            self.requests.needs["otherwise"][:-1], np.diff(self.requests.needs["first_slot"])
        )
        low.slots[:] = np.where(has_links, nearest, otherwise - slots["wait"])
        spread = 0.25 * (fourth - nearest) + 0.02 * fourth
        at_stake, volume = float(spread @ slots["amount"]), slots["amount"].sum() + TINY
        # The last term is for when deliveries are free. With prices in money, backlog can dwarf them.
        of_backlog = np.minimum(1e-7 * (otherwise - slots["wait"]), 1e-2 * at_stake / volume or np.inf)
        unit.slots[:] = spread + 1e-3 * at_stake / volume + of_backlog
        at_stake = float(unit.slots @ slots["amount"])
        unit.bandwidth[:] = unit.all_bandwidth[:] = 0.1 * at_stake / volume
        space = np.minimum(servers.space, servers.size.sum()).sum() + TINY
        unit.disk[:] = disk_price = (
            at_stake / space + 0.001 * servers.copy_rate.mean() + servers.holding_rate.mean()
        )
        unit.replicas[:] = 0.1 * disk_price * servers.size[:, None]
        # A limit binds where replicas are worth most, so its price must rise faster.
        unit.most_replicas[:] = 20 * unit.replicas[: len(unit.most_replicas)]


@kernel
def _evaluate(problem: _Problem, prices: ByRule, subgradient: ByRule, bonus: Floats, stages: int) -> float:
    """The value is what requests and the rule on replicas pay, minus what capacities and schedules earn.

    It is right only with all stages, for all periods and servers.
    """
    requests, servers, schedules, part = problem.requests, problem.servers, problem.schedules, problem.part[0]
    contents, paid, earned = len(servers.size), -requests.on_time_wait, 0.0
    if stages & _CHOOSING:
        earned = _price_capacities(servers, prices, subgradient)
    size = abs(paid) + earned  # of all terms, which bounds the rounding error
    for first in range(0, contents, len(schedules.held)):
        end = min(contents, first + len(schedules.held))
        cost, terms, fringe = 0.0, 0.0, 0.0
        if stages & _CHOOSING:
            cost, terms = _choose(problem, prices, subgradient, bonus, first, end)
        if stages & _OFFERING:
            list_offers(requests, schedules, first, end, prices.slots, prices.bandwidth, part)
        if stages & _SCHEDULING:
            value, values = _schedule(problem, first, end)
            earned, terms = earned + value, terms + values
        if stages & _COUNTING:
            fringe = _count_usage(problem, subgradient, first, end)
        paid, earned, size = paid + cost, earned + fringe, size + terms + fringe
    return paid - earned - BOUND_ROUNDING * size


@inner
def _choose(
    problem: _Problem, prices: ByRule, subgradient: ByRule, bonus: Floats, first: int, end: int
) -> tuple[float, float]:
    """What the requests and replica rules of some contents pay, and the total size of the terms."""
    requests = problem.requests
    first_need, end_need = int(requests.first_need[first]), int(requests.first_need[end])
    cost, terms = choose_slots(
        requests, first_need, end_need, prices.slots, prices.all_bandwidth, subgradient.slots
    )
    for slot in range(requests.needs[first_need].first_slot, requests.needs[end_need].first_slot):
        subgradient.all_bandwidth[requests.slots[slot].period] += subgradient.slots[slot]
    for content in range(first, end):
        for_replicas = _price_replicas(problem, prices, bonus, content - first, content)
        cost, terms = cost + for_replicas, terms + abs(for_replicas)
    return cost, terms


@inner
def _schedule(problem: _Problem, first: int, end: int) -> tuple[float, float]:
    """What the best schedules for some contents earn, and the total size of the terms."""
    servers, schedules, part, earned, terms = problem.servers, problem.schedules, problem.part[0], 0.0, 0.0
    for content in range(first, end):
        schedule_separately(servers, schedules, content - first, content, part.first_server, part.end_server)
    for server in range(part.first_server, part.end_server):
        value = 0.0
        if problem.is_exact[server]:
            value = schedule_jointly(servers, schedules, problem.table, server, problem.candidates[server])
        else:
            for row in range(end - first):
                value += schedules.value[row, server]
        earned, terms = earned + value, terms + abs(value)
    return earned, terms


@inner
def _price_capacities(servers: RelaxedServers, prices: ByRule, subgradient: ByRule) -> float:
    earned = 0.0
    for period in range(len(servers.space)):
        subgradient.all_bandwidth[period] = 0.0
        for server in range(servers.bandwidth.shape[1]):
            bandwidth = servers.bandwidth[period, server]
            subgradient.bandwidth[period, server] = -bandwidth
            subgradient.all_bandwidth[period] -= bandwidth
            earned += bandwidth * (prices.bandwidth[period, server] + prices.all_bandwidth[period])
        for server in range(servers.space.shape[1]):
            subgradient.disk[period, server] = -servers.space[period, server]
            earned += servers.space[period, server] * prices.disk[period, server]
    return earned


@inner
def _price_replicas(problem: _Problem, prices: ByRule, bonus: Floats, row: int, content: int) -> float:
    """Set a content's gains before any offers. Returns what the rule on its replicas pays."""
    servers, size, paid = problem.servers, problem.servers.size[content], 0.0
    for period in range(len(servers.space)):
        gain, reward = problem.schedules.gain[row, period], prices.replicas[content, period]
        paid += reward * servers.needed[content, period]
        if len(prices.most_replicas) > 0:
            fine = prices.most_replicas[content, period]
            paid, reward = paid - fine * servers.most[content, period], reward - fine
        for server in range(len(gain)):
            gain[server] = reward - size * (prices.disk[period, server] + servers.holding_rate[server])
        for server in range(len(gain) if len(bonus) > 0 else 0):
            gain[server] += bonus[content, period, server]
    return paid


@inner
def _count_usage(problem: _Problem, subgradient: ByRule, first: int, end: int) -> float:
    """Add the schedules and the accepted offers to the subgradient. Returns what the fringe earns."""
    servers, schedules, own, earned = problem.servers, problem.schedules, len(problem.is_exact), 0.0
    part = problem.part[0]
    for content in range(first, end):
        for period in range(part.first_period, part.end_period):
            held, stored, replicas = schedules.held[content - first, period], subgradient.disk[period], 0
            for server in range(own):
                stored[server] += servers.size[content] * held[server]
                replicas += held[server]
            subgradient.replicas[content, period] = servers.needed[content, period] - replicas
            if len(subgradient.most_replicas) > 0:
                subgradient.most_replicas[content, period] = replicas - servers.most[content, period]
    for period in range(part.first_period, part.end_period):
        for server in range(servers.bandwidth.shape[1]):
            held, sent, margin = schedules.held[:, period, min(server, own - 1)], 0.0, 0.0
            for offer in offers_at(schedules, period, server):
                amount = offer.amount * ((server >= own) | held[np.uint32(offer.content)])
                subgradient.slots[np.uint32(offer.slot)] -= amount
                sent, margin = sent + amount, margin + amount * offer.margin
            subgradient.bandwidth[period, server] += sent
            earned += margin * (server >= own)
    return earned


@kernel
def _cheapest_links(requests: RelaxedRequests, bandwidth_price: Floats, cheapest: Floats) -> None:
    for index, slot in enumerate(requests.slots):
        for rank, link in enumerate(requests.links[slot.first_link : slot.first_link + slot.links]):
            value = link.cost + bandwidth_price[slot.period, link.server]
            cheapest[index] = min(value, cheapest[index]) if rank > 0 else value
