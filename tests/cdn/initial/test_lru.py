from dataclasses import replace

import numpy as np
import pytest

from popray import make_instance, solve
from popray.cdn.checker import check_plan
from popray.cdn.initial.lru import simulate_lru
from popray.cdn.model.model import build_model
from popray.cdn.solution.master import plan_of
from tests.cdn.cases import medium_instance, small_instance, wide_instance
from tests.cdn.oracle import round_trips


def line(servers, contents, requests, periods=5):
    """Servers (name, disk, MB a period) 10 ms apart; contents (name, MB, origin, first period, kept);
    requests (content, site, period, count) that take one period."""

    def table(columns, rows):
        return dict(zip(columns.split(), map(list, zip(*rows, strict=True)), strict=True))

    names = [server[0] for server in servers]
    return make_instance(
        periods=periods,
        period_seconds=8,
        servers=table("server disk_mb bandwidth_mbps", servers),
        contents=table("content size_mb origin first_period keep_origin", contents),
        requests=table("content site period count max_rate_mbps", [(*row, 100) for row in requests]),
        latency={"source": names[:-1], "target": names[1:], "rtt_ms": [10] * (len(names) - 1)},
    )


def simulated(instance):
    master = simulate_lru(instance, build_model(instance))
    checked = check_plan(instance, plan_of(master))
    assert checked.violations == []
    assert checked.cost == pytest.approx(master.cost[0])
    return master


def holdings(instance, server):
    """For each period, the one-letter names of what a server holds."""
    names = np.array(instance.contents.name.to_pylist())
    held = simulated(instance).held[:, :, instance.servers.name.to_pylist().index(server)]
    return ["".join(names[now]) for now in held.T]


def library(names):
    return [(name, 1, "origin", 0, True) for name in names]


def test_a_miss_is_served_from_afar_and_the_next_request_at_home():
    requests = [("a", "edge", 0, 3), ("a", "edge", 1, 5)]
    result = solve(line([("origin", 9, 99), ("edge", 1, 99)], library("a"), requests), method="lru")
    assert result.terms == {"delivery": 3 * 10, "backlog": 0, "replication": 1}
    assert result.stop == "constructed"


def test_the_least_recently_used_is_evicted_not_the_first_pulled():
    requests = [(content, "edge", period, 1) for period, content in enumerate("abac")]
    instance = line([("origin", 9, 99), ("edge", 2, 99)], library("abc"), requests)
    assert holdings(instance, "edge") == ["", "a", "ab", "ab", "ac"]


def test_within_a_period_the_more_wanted_content_wins():
    asked = [("a", 0, 2), ("b", 0, 1), ("a", 1, 2), ("b", 1, 1), ("a", 2, 1), ("b", 2, 2)]
    requests = [(content, "edge", period, count) for content, period, count in asked]
    instance = line([("origin", 9, 99), ("edge", 1, 99)], library("ab"), requests)
    assert holdings(instance, "edge") == ["", "a", "a", "b", "b"]


@pytest.mark.parametrize("kept", [False, True])
def test_a_last_replica_stays_and_so_does_a_kept_origin(kept):
    contents = [*library("a"), ("z", 1, "edge", 0, kept)]
    requests = [("a", "edge", 0, 1), ("z", "origin", 1, 1), ("a", "edge", 2, 1)]
    instance = line([("origin", 9, 99), ("edge", 1, 99)], contents, requests, periods=4)
    assert holdings(instance, "edge")[1:] == ["z", "z", "z" if kept else "a"]


def test_nothing_is_evicted_for_a_content_that_cannot_fit():
    contents = [*library("a"), ("b", 3, "origin", 0, True)]
    instance = line(
        [("origin", 9, 99), ("edge", 2, 99)], contents, [("a", "edge", 0, 1), ("b", "edge", 1, 1)]
    )
    assert holdings(instance, "edge") == ["", "a", "a", "a", "a"]


def test_a_site_without_a_disk_pulls_to_the_nearest_server_that_can_serve():
    servers = [("origin", 9, 99), ("edge", 1, 99), ("archive", 9, 0), ("town", 0, 0)]
    instance = line(servers, library("a"), [("a", "town", 0, 1)], periods=2)
    assert (holdings(instance, "edge"), holdings(instance, "archive")) == (["", "a"], ["", ""])


def test_a_new_content_pushes_a_last_replica_to_the_nearest_store():
    servers = [("far", 1, 99), ("next", 1, 99), ("origin", 1, 99)]
    contents = [("a", 1, "origin", 0, False), ("b", 1, "origin", 1, False)]
    instance = line(servers, contents, [("a", "origin", 0, 1)], periods=2)
    assert (holdings(instance, "origin"), holdings(instance, "next")) == (["a", "b"], ["", "a"])


def test_full_disks_are_packed_anew_when_no_single_move_makes_room():
    # c takes half of x. Then a fits only on y, and only once b has left y for the rest of x.
    contents = [("a", 2, "x", 0, False), ("b", 1, "y", 0, False), ("c", 1, "x", 1, False)]
    instance = line([("x", 2, 99), ("y", 2, 99)], contents, [("a", "x", 0, 1)], periods=2)
    assert (holdings(instance, "x"), holdings(instance, "y")) == (["a", "bc"], ["b", "a"])


def test_demand_spills_to_the_next_holder_and_backlog_goes_first():
    requests = [("a", "edge", 2, 3), ("a", "edge", 0, 1), ("a", "edge", 1, 4)]
    instance = line([("origin", 9, 1), ("edge", 1, 2)], library("a"), requests)
    origin, edge = 0, 1
    assert sorted(zip(*plan_of(simulated(instance)).deliveries, strict=True)) == [
        (0, origin, 2, pytest.approx(1 / 3)),
        (0, edge, 2, pytest.approx(1 / 3)),
        (0, edge, 3, pytest.approx(1 / 3)),
        (1, origin, 0, 1),
        (2, origin, 1, 0.25),
        (2, edge, 1, 0.5),
        (2, edge, 2, 0.25),
    ]


@pytest.mark.parametrize(
    ("make", "seed"),
    [(make, seed) for make in (small_instance, medium_instance) for seed in range(20)]
    + [(wide_instance, 0), (wide_instance, 4)],
)
def test_plans_are_valid_and_pass_over_only_full_holders(make, seed):
    instance = make(seed)
    master, requests = simulated(instance), instance.requests
    room = instance.servers.bandwidth_mbps * instance.period_seconds / 8
    for request, server, period, _ in zip(*plan_of(master).deliveries, strict=True):
        rtt = round_trips(instance)[period, requests.site[request]]
        nearer = master.held[requests.content[request], period] & (rtt < rtt[server] - 1e-6)
        assert master.load[nearer, period] == pytest.approx(room[nearer])


@pytest.mark.parametrize("seed", range(10))
def test_the_placement_does_not_depend_on_requests_still_to_come(seed):
    instance = medium_instance(seed)
    requests = instance.requests
    blind = replace(instance, requests=replace(requests, count=requests.count * (requests.period < 2)))
    assert np.array_equal(simulated(instance).held[:, :3], simulated(blind).held[:, :3])
