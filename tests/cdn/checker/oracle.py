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

    def on_calendar(self, column, server, t):
        given = [vars(row)[column] for row in self.case.calendar if (row.server, row.period) == (server, t)]
        return next((x for x in given if x is not None), vars(self.case.servers[server])[column])

    def egress(self, request, server):
        gb = request.count * self.case.contents[request.content].size_mb / 1000
        return gb * getattr(self.case.servers[server], "egress_per_gb", 0)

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
                dearest = max(self.c(request, j, t) for j in serving)
                dearest += max(self.egress(request, j) for j in serving)
                p = case.costs.backlog_factor * max(request.count, dearest)
                p *= case.costs.unserved_factor if t == last else 1
                backlog += p * max(0, due - self.received(i, range(t + 1)))
        for k, j, t in self.held:
            content = case.contents[k]
            if content.first_period <= t - 1 <= content.last_period and (k, j, t - 1) not in self.held:
                rtt = min((self.rtt(j, holder, t - 1) for holder in self.holders(k, t - 1)), default=0)
                price = self.on_calendar("copy_price", j, t - 1)
                replication += content.size_mb * (price + case.costs.copy_per_ms * rtt)
        terms = {"delivery": delivery, "backlog": backlog, "replication": replication}
        if case.format == 2:
            terms["storage"] = sum(
                case.contents[k].size_mb / 1000 * case.servers[j].storage_per_gb_month * SECONDS / 2_628_000
                for k, j, _ in self.held
            )
            terms["egress"] = sum(
                x.fraction * self.egress(case.requests[x.request], x.server) for x in self.sent
            )
        return terms

    def ruled(self, rule, content, t):
        return {
            row.server
            for row in self.case.rules
            if row.rule == rule
            and row.content in (None, content)
            and row.first_period <= t <= row.last_period
        }

    def format_2_violations(self):
        case, broken = self.case, Counter()
        for content in case.contents:
            for t in range(content.first_period + 1, content.last_period + 1):
                holders = self.holders(content.content, t)
                # A content that needs one replica and has none breaks only `life`.
                broken["replicas"] += content.min_replicas > max(1, len(holders))
                broken["replicas"] += len(holders) > (content.max_replicas or math.inf)
                broken["pin"] += len(self.ruled("pin", content.content, t) - holders)
                broken["ban"] += len(self.ruled("ban", content.content, t) & holders)
        for row in self.sent:
            request = case.requests[row.request]
            d = request.access_ms + self.rtt(request.site, row.server, row.period)
            broken["reach"] += d > (request.limit_ms or math.inf) + 1e-9
        return broken

    def violation_counts(self):
        case = self.case
        broken = self.format_2_violations() if case.format == 2 else Counter()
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
            mbps = self.on_calendar("bandwidth_mbps", server.server, t)
            broken["bandwidth"] += sent > mbps * SECONDS / 8 * (1 + TOLERANCE)
        for row in self.sent:
            request = case.requests[row.request]
            broken["holder"] += (request.content, row.server, row.period) not in self.held
            broken["window"] += (row.period < request.period) + (row.fraction < 0)
        for i, request in enumerate(case.requests):
            broken["total"] += self.received(i, range(case.periods)) > 1 + TOLERANCE
            for t in range(case.periods):
                broken["pace"] += self.received(i, [t]) > self.pace(request) + TOLERANCE
        return dict(+broken)
