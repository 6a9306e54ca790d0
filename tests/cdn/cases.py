"""Seeded random instances that can be solved, and that between them use every feature of the model."""

import random
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cache

import pyarrow as pa

from popray import InputError, Instance, generate, make_instance
from popray.cdn.initial.packing import pack


@cache
def small_instance(seed: int) -> Instance:
    """Small enough for the MIP."""
    return make_instance(**random_tables(seed, servers=3 + seed % 4, requests=14))


@cache
def medium_instance(seed: int) -> Instance:
    """Has room for several subproblems side by side."""
    return make_instance(**random_tables(seed, servers=10 + seed % 7, requests=60))


@cache
def wide_instance(seed: int) -> Instance:
    """Has so many stores that a site's list of near ones is incomplete, under the limit in `conftest.py`."""
    return make_instance(**random_tables(seed, servers=380, requests=120))


@cache
def priced_instance(seed: int, servers: int | None = None, requests: int = 14) -> Instance:
    """Has random prices and rules of format 2. With the default sizes, it is small enough for the MIP."""
    tables, rng = random_tables(seed, servers=servers or 4 + seed % 3, requests=requests), random.Random(seed)
    while True:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):  # until the rules can be kept
            instance = make_instance(**_with_format_2(tables, rng))
            pack(instance)
            return instance


@cache
def outage_instance(family: str, region: str, factor: float) -> Instance:
    """Half of the servers have a fraction of their bandwidth."""
    outage = {"bandwidth_factor": factor, "bandwidth_region": region}
    return generate(24, seed=1, family=family, periods=12, requests_per_server=40, **outage)


@cache
def overloaded(instance: Instance, factor: float = 0.15) -> Instance:
    """The same instance with a fraction of its bandwidth."""
    servers = replace(instance.servers, bandwidth_mbps=factor * instance.servers.bandwidth_mbps)
    return replace(instance, servers=servers)


def random_tables(seed: int, *, servers: int, requests: int) -> dict:
    """The arguments of `make_instance`. Names are row numbers. Every fourth seed has no latency table."""
    rng = random.Random(seed)
    periods = rng.randint(3, 6)
    hosts = [_server(rng, number) for number in range(servers)]
    contents = [_content(rng, number, periods) for number in range(4)]
    replicas = []
    for content in contents:
        origin, other = rng.choice(hosts), rng.choice(hosts)
        content["origin"] = origin["server"]
        origin["pinned"] += content["size_mb"]
        if other is not origin and rng.random() < 0.4:
            replicas.append({"content": content["content"], "server": other["server"]})
            other["pinned"] += content["size_mb"]
    for host in hosts:
        host["disk_mb"] = max(host["disk_mb"], host.pop("pinned"))
    return {
        "periods": periods,
        "period_seconds": rng.choice([60, 45]),
        "costs": {
            "delay": rng.choice([1, 1, 0.3]),
            "miss": rng.choice([0, 300, 1000]),
            "late_per_ms": rng.choice([0, 1, 3]),
            "backlog_factor": rng.choice([1.05, 2, 5]),
            "unserved_factor": rng.choice([1, 10, 100]),
            "copy_per_ms": (0, 0.02, 0)[seed % 3],
        },
        "servers": pa.Table.from_pylist(hosts),
        "contents": pa.Table.from_pylist(contents),
        "requests": pa.Table.from_pylist([_request(rng, contents, servers) for _ in range(requests)]),
        "latency": pa.Table.from_pylist(_latency(rng, servers, periods)) if seed % 4 else None,
        "replicas": pa.Table.from_pylist(replicas) if replicas else None,
    }


def _with_format_2(tables: dict, rng: random.Random) -> dict:
    def extended(name, **draws):
        rows = tables[name].to_pylist()
        return pa.Table.from_pylist([row | {key: draw() for key, draw in draws.items()} for row in rows])

    def rule():
        first, last = sorted(rng.choices(range(periods), k=2))
        kind = rng.choice(["pin", "ban"])
        content = rng.choice([*range(4), None if kind == "ban" or rng.random() < 0.2 else 0])
        place = {"server": rng.randrange(servers), "first_period": first, "last_period": last}
        return {"rule": kind, "content": content} | place

    periods, servers = tables["periods"], len(tables["servers"])
    calendar = [
        {
            "server": j,
            "period": t,
            "copy_price": rng.choice([None, 0, 5]),
            "bandwidth_mbps": rng.choice([None, 0, 30]),
        }
        for j in range(servers)
        for t in range(periods)
        if rng.random() < 0.3
    ]
    return tables | {
        "servers": extended(
            "servers",
            egress_per_gb=lambda: rng.choice([0, 100, 1000, 5000]) * rng.uniform(1, 2),
            storage_per_gb_month=lambda: rng.choice([0, 2e6, 2e7]),
        ),
        "contents": extended(
            "contents",
            min_replicas=lambda: rng.choice([None, None, 2, 3]),
            max_replicas=lambda: rng.choice([None, None, 1, 2, 3]),
        ),
        "requests": extended("requests", limit_ms=lambda: rng.choice([None, None, 15.0, 60.0, 200.0])),
        "rules": pa.Table.from_pylist([rule() for _ in range(3)]),
        "calendar": pa.Table.from_pylist(calendar) if calendar else None,
    }


def _server(rng: random.Random, number: int) -> dict:
    return {
        "server": number,
        "disk_mb": float(rng.choice([0, 100, 100, 170, 400]) if number else 170),
        "bandwidth_mbps": rng.choice([0, 4, 15, 15, 200]) if number else 15,  # 4 leaves a backlog
        "copy_price": rng.choice([0, 0.3, 1, 1]) * rng.uniform(0.5, 2),
        "latitude": rng.uniform(-70, 70),
        "longitude": rng.uniform(-180, 180),
        "pinned": 0.0,
    }


def _content(rng: random.Random, number: int, periods: int) -> dict:
    first = rng.choice([0, 0, rng.randrange(periods)])
    return {
        "content": number,
        "size_mb": rng.uniform(40, 100),
        "first_period": first,
        "last_period": rng.choice([periods - 1, periods - 1, rng.randrange(first, periods)]),
        "keep_origin": rng.random() < 0.3,
    }


def _request(rng: random.Random, contents: list[dict], servers: int) -> dict:
    content = rng.choice(contents)
    return {
        "content": content["content"],
        "site": rng.randrange(servers),
        "period": rng.randint(content["first_period"], content["last_period"]),
        "max_rate_mbps": rng.choice([0.01, 3, 6, 6, 30, 30]) * rng.uniform(1, 1.5),
        "count": rng.choice([0, 0.25, 1, 1, 1, 3.5]),
        "min_rate_mbps": rng.choice([0, 1, 1, 4]),
        "access_ms": rng.choice([0, rng.uniform(0, 10)]),
        "max_delay_ms": rng.choice([None, 20.0, 100.0]),
    }


def _latency(rng: random.Random, servers: int, periods: int) -> list[dict]:
    """A tree, and more rows: reversed, from a server to itself, or for one period."""
    links = [(server, rng.randrange(server), None) for server in range(1, servers)]
    for _ in range(servers):
        a, b, _ = rng.choice(links)
        source, target = rng.choice([(b, a), (a, a), (a, rng.randrange(servers))])
        links.append((source, target, rng.choice([None, rng.randrange(periods)])))
    return [
        {"source": a, "target": b, "period": t, "rtt_ms": rng.choice([0, 5, 20, 20, 150]) * rng.uniform(1, 2)}
        for a, b, t in dict.fromkeys(links)
    ]
