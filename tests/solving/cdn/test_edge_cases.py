"""Degenerate instances, whose optimum is worked out by hand."""

import pytest

import popray
from tests.solving.cdn.test_quality import every_way, solve

# The film is at rio, and is asked for in lisbon in period 1: a copy costs 10, and not copying 100.
BASE = {
    "periods": 3,
    "servers": {"server": ["rio", "lisbon"], "disk_mb": [10, 10], "bandwidth_mbps": [50, 50]},
    "contents": {"content": ["film"], "size_mb": [10], "origin": ["rio"]},
    "requests": {"content": ["film"], "site": ["lisbon"], "period": [1], "max_rate_mbps": [8]},
    "latency": {"source": ["rio"], "target": ["lisbon"], "rtt_ms": [100]},
}


def changed(table, **columns):
    return {table: BASE[table] | columns}


def emptied(table):
    return {table: {column: [] for column in BASE[table]}}


ONE_SERVER = changed(
    "servers", server=["rio"], disk_mb=[10], bandwidth_mbps=[50], latitude=[0], longitude=[0]
)
CASES = {
    "fewer servers than r": ({}, 10),
    "one server": (ONE_SERVER | changed("requests", site=["rio"], access_ms=[7]) | {"latency": None}, 7),
    "one store": (changed("servers", disk_mb=[10, 0]), 100),
    "one period": ({"periods": 1} | changed("requests", period=[0]), 100),
    "no requests": (emptied("requests"), 0),
    "no contents": (emptied("requests") | emptied("contents"), 0),
    "only requests that count for nothing": (changed("requests", count=[0]), 0),
    "a link of no length": (changed("latency", rtt_ms=[0]), 0),
    "free copies": (changed("servers", copy_price=[0, 0]), 0),
    "all prices zero": (
        changed("servers", copy_price=[0, 0]) | {"costs": {"delay": 0, "miss": 0, "late_per_ms": 0}},
        0,
    ),
    "an origin without bandwidth": (changed("servers", bandwidth_mbps=[0, 50]), 10),
}


@every_way
@pytest.mark.parametrize("case", CASES)
def test_a_degenerate_instance_is_solved(case, way):
    changes, optimum = CASES[case]
    result = solve(popray.make_instance(**BASE | changes), **way)
    if way.get("method") == "hnh":
        assert result.cost >= optimum - 1e-9
    else:
        assert result.cost == pytest.approx(optimum)
