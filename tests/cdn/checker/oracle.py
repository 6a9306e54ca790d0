"""docs/model.md transcribed into loops, with no thought for speed."""

import math
from collections import Counter
from functools import cache
from itertools import product

from tests.cdn.checker.cases import Case

SECONDS, MS_PER_KM, TOLERANCE = 60, 0.015, 1e-6


class Oracle:
    def __init__(self, case: Case):
        self.case = case
        self.held = {
            (row.content, row.server, t)
            for row in case.placement
            for t in range(row.first_period, row.last_period + 1)
        }
        self.sent = [row for row in case.deliveries if row.fraction]
        self.paths = cache(self._floyd_warshall)

    def listed(self, a, b, t):
        keys = [(a, b, t), (b, a, t), (a, b, None), (b, a, None)]
        return next((self.case.latency[key] for key in keys if key in self.case.latency), math.inf)

    def _floyd_warshall(self, t):
        nodes = range(len(self.case.servers))
        path = {(a, b): 0 if a == b else self.listed(a, b, t) for a in nodes for b in nodes}
        for via, a, b in product(nodes, repeat=3):
            path[a, b] = min(path[a, b], path[a, via] + path[via, b])
        return path

    def rtt(self, a, b, t):
        if self.case.latency is not None:
            return self.listed(a, b, t) if self.listed(a, b, t) < math.inf else self.paths(t)[a, b]
        here, there = self.case.servers[a], self.case.servers[b]
        north, south = math.radians(here.latitude), math.radians(there.latitude)
        east = math.radians(here.longitude - there.longitude)
        haversine = (
            math.sin((north - south) / 2) ** 2 + math.cos(north) * math.cos(south) * math.sin(east / 2) ** 2
        )
        return 2 * 6371 * math.asin(math.sqrt(haversine)) * MS_PER_KM

    def c(self, request, server, t):
        costs = self.case.costs
        d = request.access_ms + self.rtt(request.site, server, t)
        late = 0 if request.max_delay_ms is None else max(0, d - request.max_delay_ms)
        missed = costs.miss if late > 1e-9 else 0
        return request.count * (costs.delay * d * request.min_rate_mbps + missed + costs.late_per_ms * late)

    def pace(self, request):
        return min(1, request.max_rate_mbps * SECONDS / 8 / self.case.contents[request.content].size_mb)

    def received(self, i, periods):
        return sum(row.fraction for row in self.sent if row.request == i and row.period in periods)

    def holders(self, content, t):
        return {server for k, server, when in self.held if (k, when) == (content, t)}

    def terms(self):
        case = self.case
        delivery = sum(self.c(case.requests[x.request], x.server, x.period) * x.fraction for x in self.sent)
        serving = [row.server for row in case.servers if row.disk_mb and row.bandwidth_mbps]
        backlog = replication = 0
        for i, request in enumerate(case.requests):
            last = case.contents[request.content].last_period
            for t in range(request.period, last + 1):
                due = min(1, (t - request.period + 1) * self.pace(request))
                p = case.costs.backlog_factor * max(request.count, *(self.c(request, j, t) for j in serving))
                p *= case.costs.unserved_factor if t == last else 1
                backlog += p * max(0, due - self.received(i, range(t + 1)))
        for k, j, t in self.held:
            content = case.contents[k]
            if content.first_period <= t - 1 <= content.last_period and (k, j, t - 1) not in self.held:
                rtt = min((self.rtt(j, holder, t - 1) for holder in self.holders(k, t - 1)), default=0)
                replication += content.size_mb * (case.servers[j].copy_price + case.costs.copy_per_ms * rtt)
        return {"delivery": delivery, "backlog": backlog, "replication": replication}

    def violation_counts(self):
        case, broken = self.case, Counter()
        for content, t in product(case.contents, range(case.periods)):
            holders = self.holders(content.content, t)
            alive = content.first_period <= t <= content.last_period
            broken["life"] += (not holders) if alive else len(holders)
            broken["origin"] += alive and content.keep_origin and content.origin not in holders
            if t == content.first_period:
                listed = {row.server for row in case.replicas if row.content == content.content}
                broken["start"] += len(holders ^ (listed | {content.origin}))
        for server, t in product(case.servers, range(case.periods)):
            used = sum(row.size_mb for row in case.contents if (row.content, server.server, t) in self.held)
            broken["disk"] += used > server.disk_mb * (1 + TOLERANCE)
            shares = [
                (case.requests[x.request], x.fraction)
                for x in self.sent
                if (x.server, x.period) == (server.server, t)
            ]
            sent = sum(
                share * request.count * case.contents[request.content].size_mb for request, share in shares
            )
            broken["bandwidth"] += sent > server.bandwidth_mbps * SECONDS / 8 * (1 + TOLERANCE)
        for row in self.sent:
            request = case.requests[row.request]
            broken["holder"] += (request.content, row.server, row.period) not in self.held
            broken["window"] += (row.period < request.period) + (row.fraction < 0)
        for i, request in enumerate(case.requests):
            broken["total"] += self.received(i, range(case.periods)) > 1 + TOLERANCE
            for t in range(case.periods):
                broken["pace"] += self.received(i, [t]) > self.pace(request) + TOLERANCE
        return dict(+broken)
