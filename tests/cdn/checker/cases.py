"""Seeded small instances that use every feature of the model, with plans that break any of its rules."""

import random
from dataclasses import dataclass, field, replace
from types import SimpleNamespace as Row

import pyarrow as pa

from popray.cdn.model.instance import Costs, Instance
from popray.cdn.model.plan import Plan
from popray.io.instance.files import make_instance


@dataclass
class Case:
    """Plain rows for the oracle, and the same as popray's own types. Rows refer to others by position."""

    periods: int
    costs: Costs
    servers: list[Row]
    contents: list[Row]
    requests: list[Row]
    latency: dict[tuple[int, int, int | None], float] | None
    replicas: list[Row]
    placement: list[Row]
    deliveries: list[Row]
    rules: list[Row] = field(default_factory=list)
    calendar: list[Row] = field(default_factory=list)
    format: int = 1

    @property
    def instance(self) -> Instance:
        links = [
            Row(source=a, target=b, period=t, rtt_ms=rtt) for (a, b, t), rtt in (self.latency or {}).items()
        ]
        return make_instance(
            periods=self.periods,
            costs=self.costs,
            servers=_table(self.servers),
            contents=_table(self.contents),
            requests=_table(self.requests),
            latency=_table(links) if links else None,
            replicas=_table(self.replicas),
            rules=_table(self.rules) if self.rules else None,
            calendar=_table(self.calendar) if self.calendar else None,
        )

    @property
    def plan(self) -> Plan:
        return Plan(_table(self.placement), _table(self.deliveries))


def random_case(seed: int) -> Case:
    rng = random.Random(seed)
    count, periods = rng.randint(1, 9), rng.randint(1, 5)
    servers = [_server(rng, server) for server in range(count)]
    roomy = [row.server for row in servers if row.disk_mb]

    def span() -> dict[str, int]:
        first, last = sorted(rng.choices(range(periods), k=2))
        return {"first_period": first, "last_period": last}

    contents = [
        Row(content=k, size_mb=rng.uniform(50, 100), origin=rng.choice(roomy), keep_origin=k == 1, **span())
        for k in range(3)
    ]
    requests = [_request(rng, rng.choice(contents), rng.randrange(count)) for _ in range(12)]
    costs = Costs(*(rng.uniform(1.1, 5) for _ in range(5)), copy_per_ms=rng.choice([0, 0.3, 0.3]))
    latency = _latency(rng, count, periods) if seed % 4 else None
    replicas = [Row(content=0, server=rng.choice(roomy))]
    placement = [Row(content=rng.randrange(3), server=rng.randrange(count), **span()) for _ in range(12)]
    deliveries = [
        Row(
            request=rng.randrange(12),
            server=rng.randrange(count),
            period=rng.randrange(periods),
            fraction=rng.choice([0.0, 1.0, 0.5, rng.uniform(-0.1, 0.6)]),
        )
        for _ in range(20)
    ]
    return Case(periods, costs, servers, contents, requests, latency, replicas, placement, deliveries)


def random_format_2_case(seed: int) -> Case:
    """`random_case` with prices and rules. Every content fits at every server with a disk."""
    case, rng = random_case(seed), random.Random(-1 - seed)
    roomy = [row.server for row in case.servers if row.disk_mb]
    for row in case.servers:
        row.storage_per_gb_month = rng.choice([0, rng.uniform(1e6, 1e7)])
        row.egress_per_gb = rng.uniform(1, 900) if row.server == 0 else rng.choice([0, rng.uniform(1, 900)])
    for row in case.requests:
        row.limit_ms = rng.choice([None, 8.0, 100.0])
    rules, homes = [], []
    for row in case.contents:  # the rules allow each content to stay on its homes
        homes.append({row.origin, *rng.sample(roomy, rng.randint(0, min(2, len(roomy))))})
        row.min_replicas = rng.randint(1, len(homes[-1]))
        row.max_replicas = rng.choice([None, len(homes[-1])])
    for _ in range(8):
        server, content = rng.randrange(len(case.servers)), rng.choice([None, 0, 1, 2])
        is_home = {server in homes[k] for k in (range(3) if content is None else [content])}
        first, last = sorted(rng.choices(range(case.periods), k=2))
        if len(is_home) == 1:
            rule = "pin" if is_home.pop() else "ban"
            rules.append(Row(rule=rule, server=server, content=content, first_period=first, last_period=last))
    calendar = [
        Row(
            server=row.server,
            period=t,
            copy_price=rng.choice([None, 0.0, rng.uniform(0, 3)]),
            bandwidth_mbps=rng.choice([None, 0.0, 30.0]),
        )
        for row in case.servers
        for t in range(case.periods)
        if rng.random() < 0.4
    ]
    return replace(case, rules=rules, calendar=calendar, format=2)


def _server(rng: random.Random, server: int) -> Row:
    return Row(
        server=server,
        disk_mb=rng.choice([0, 300, 300]) if server else 300,
        bandwidth_mbps=rng.choice([0, 5, 50]) if server else 20,
        copy_price=rng.uniform(0, 2),
        latitude=rng.uniform(-90, 90),
        longitude=rng.uniform(-180, 180),
    )


def _request(rng: random.Random, content: Row, site: int) -> Row:
    return Row(
        content=content.content,
        site=site,
        period=rng.randint(content.first_period, content.last_period),
        max_rate_mbps=rng.uniform(2, 20),
        count=rng.choice([0, 0.5, 1, 3]),
        min_rate_mbps=rng.choice([0, 1, 4]),
        access_ms=rng.uniform(0, 10),
        max_delay_ms=rng.choice([None, 20.0, 100.0]),
    )


def _latency(rng: random.Random, count: int, periods: int) -> dict[tuple[int, int, int | None], float]:
    pairs = [(server, rng.randrange(server), None) for server in range(1, count)]
    for _ in range(count + 1):
        pairs.append((rng.randrange(count), rng.randrange(count), rng.choice([None, rng.randrange(periods)])))
    # Lengths of all sizes, so that bounded searches must widen and detours beat listed links.
    return {pair: rng.choice([0, 1, 1, 5, 200]) * rng.uniform(1, 2) for pair in pairs}


def _table(rows: list[Row]) -> pa.Table:
    return pa.Table.from_pylist([vars(row) for row in rows])
