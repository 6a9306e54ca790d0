"""docs/model.md as a linear programme for scipy. Shares nothing with the search but the instance."""

from collections import defaultdict
from functools import cache
from itertools import product

import numpy as np
from scipy import optimize, sparse

from popray.cdn.model.instance import EVERY_CONTENT, EVERY_PERIOD, Instance


@cache
def round_trips(instance: Instance) -> np.ndarray:
    """[period, site, server] ms."""
    if instance.latency is None:
        north, east = np.radians(instance.servers.latitude), np.radians(instance.servers.longitude)
        haversine = np.sin((north[:, None] - north) / 2) ** 2
        haversine += np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
        return np.array([2 * 6371 * np.arcsin(np.sqrt(haversine)) * instance.ms_per_km] * instance.periods)
    return np.array([_from_table(instance, period) for period in range(instance.periods)])


def _from_table(instance: Instance, period: int) -> np.ndarray:
    table, servers = instance.latency, len(instance.servers)
    listed = np.full((servers, servers), np.inf)
    for rows in (table.period == EVERY_PERIOD, table.period == period):  # later assignments win
        listed[table.target[rows], table.source[rows]] = table.rtt_ms[rows]
        listed[table.source[rows], table.target[rows]] = table.rtt_ms[rows]
    path = listed.copy()
    np.fill_diagonal(path, 0)
    for via in range(servers):
        np.minimum(path, path[:, via, None] + path[via], out=path)
    return np.where(listed < np.inf, listed, path)


class Programme:
    """Minimises over variables that are at least 0. A row is a dict from variable to coefficient."""

    def __init__(self):
        self.variables, self.rows = [], []
        self.variable(0)  # scipy refuses an empty programme

    def variable(self, cost, low=0, high=np.inf, whole=False):
        self.variables.append((cost, low, high, whole))
        return len(self.variables) - 1

    def require(self, row, low=-np.inf, high=np.inf):
        self.rows.append((row, low, high))

    def minimum(self) -> float:
        cost, low, high, whole = np.array(self.variables, float).T
        matrix = sparse.dok_array((len(self.rows), len(cost)))
        for index, (row, _, _) in enumerate(self.rows):
            for variable, coefficient in row.items():
                matrix[index, variable] = coefficient
        limits = optimize.LinearConstraint(matrix, *([row[side] for row in self.rows] for side in (1, 2)))
        result = optimize.milp(
            cost, integrality=whole, bounds=(low, high), constraints=limits, options={"mip_rel_gap": 1e-7}
        )
        assert result.success, result.message
        return result.fun


def best_routing(instance: Instance, held: np.ndarray) -> float:
    """The least delivery, egress and backlog cost for a placement, [content, period, server]."""
    programme = Programme()
    _add_deliveries(
        programme, instance, {cell: programme.variable(0, 1, 1) for cell in zip(*held.nonzero(), strict=True)}
    )
    return programme.minimum()


@cache
def optimum(instance: Instance) -> float:
    """The least cost of any valid plan."""
    programme = Programme()
    holds = _add_placement(programme, instance)
    _add_copies(programme, instance, holds)
    _add_deliveries(programme, instance, holds)
    return programme.minimum()


def _add_placement(programme: Programme, instance: Instance) -> dict:
    contents, servers, holds = instance.contents, range(len(instance.servers)), {}
    for k, origin in enumerate(contents.origin):
        at_start = {origin, *instance.replicas.server[instance.replicas.content == k]}
        for t in range(contents.first_period[k], contents.last_period[k] + 1):
            for j in servers:
                low, high = contents.keep_origin[k] and j == origin, 1
                if t == contents.first_period[k]:
                    low = high = j in at_start
                else:
                    rules = _rules_on(instance, k, t, j)
                    low, high = low or "pin" in rules, "ban" not in rules
                months = instance.period_seconds / 3600 / 730
                storage = contents.size_mb[k] / 1000 * months * instance.servers.storage_per_gb_month[j]
                holds[k, t, j] = programme.variable(storage, low, high, whole=True)
            if t > contents.first_period[k]:
                limits = contents.min_replicas[k], contents.max_replicas[k]
                programme.require({holds[k, t, j]: 1 for j in servers}, *limits)
    for t, j in product(range(instance.periods), servers):
        stored = {holds[k, t, j]: size for k, size in enumerate(contents.size_mb) if (k, t, j) in holds}
        programme.require(stored, high=instance.servers.disk_mb[j] * (1 + 1e-9))
    return holds


def _rules_on(instance: Instance, k: int, t: int, j: int) -> set[str]:
    rows = zip(*vars(instance.rules).values(), strict=True)
    return {
        "pin" if is_pin else "ban"
        for is_pin, server, content, first, last in rows
        if server == j and content in (k, EVERY_CONTENT) and first <= t <= last
    }


def _in_period(instance: Instance, column: str, j: int, t: int) -> float:
    calendar = instance.calendar
    listed = getattr(calendar, column)[(calendar.server == j) & (calendar.period == t)]
    return next((value for value in listed if not np.isnan(value)), getattr(instance.servers, column)[j])


def _add_copies(programme: Programme, instance: Instance, holds: dict) -> None:
    for k, t, j in holds:
        if (k, t + 1, j) in holds:
            row = {holds[k, t, j]: 1, holds[k, t + 1, j]: -1}
            for source, rtt in enumerate(round_trips(instance)[t, j]):
                price = _in_period(instance, "copy_price", j, t) + instance.costs.copy_per_ms * rtt
                copy = programme.variable(instance.contents.size_mb[k] * price)
                programme.require({copy: 1, holds[k, t, source]: -1}, high=0)
                row[copy] = 1
            programme.require(row, low=0)


def _add_deliveries(programme: Programme, instance: Instance, holds: dict) -> None:
    requests, costs, serving = instance.requests, instance.costs, instance.servers.serving.nonzero()[0]
    sent = defaultdict(dict)
    for i, k in enumerate(requests.content):
        size, last, count = instance.contents.size_mb[k], instance.contents.last_period[k], requests.count[i]
        pace = min(1, requests.max_rate_mbps[i] * instance.period_seconds / 8 / size)
        so_far = {}
        for t in range(requests.period[i], last + 1):
            d = requests.access_ms[i] + round_trips(instance)[t, requests.site[i]]
            late = np.maximum(0, d - requests.max_delay_ms[i])
            c = costs.delay * d * requests.min_rate_mbps[i] + costs.miss * (late > 1e-9)
            c = count * (c + costs.late_per_ms * late)
            now = {}
            egress = count * size / 1000 * instance.servers.egress_per_gb
            for j in range(len(instance.servers)):
                can_send = (
                    instance.servers.disk_mb[j] > 0 and _in_period(instance, "bandwidth_mbps", j, t) > 0
                )
                if (k, t, j) in holds and can_send and d[j] <= requests.limit_ms[i] + 1e-9:
                    share = programme.variable(c[j] + egress[j])
                    programme.require({share: 1, holds[k, t, j]: -pace}, high=0)
                    now[share], sent[j, t][share] = 1, count * size
            programme.require(now, high=pace)
            so_far |= now
            p = costs.backlog_factor * max(count, c[serving].max() + egress[serving].max())
            backlog = programme.variable(p * costs.unserved_factor if t == last else p)
            programme.require(so_far | {backlog: 1}, low=min(1, (t - requests.period[i] + 1) * pace))
        programme.require(so_far, high=1)
    for (j, t), row in sent.items():
        programme.require(
            row, high=_in_period(instance, "bandwidth_mbps", j, t) * instance.period_seconds / 8
        )
