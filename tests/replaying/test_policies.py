"""Every policy against the rules of a replay, and the caches against plain versions of them."""

from collections import OrderedDict, defaultdict

import numpy as np
import pyarrow as pa
import pytest

import popray
from benchmarks.samples.drifting_log import drifting_log
from popray.replaying.options import POLICIES
from tests.replaying.logs import log_of, rows_of, saved
from tests.replaying.pricing import events_of, price, round_trips

LOG = drifting_log(days=1, requests_per_hour=200, contents_per_day=60)
OPTIONS = {
    "disk": 25,
    "origin": "GRU",
    "warm_up": "6h",
    "every": "2h",
    "push_price": 0.5,
    "deterministic": True,
}


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    path = saved(LOG, folder := tmp_path_factory.mktemp("replay"))
    return popray.replay(path, folder / "out", **OPTIONS), round_trips(
        popray.import_logs(path, origin="GRU").instance
    )


@pytest.mark.parametrize("policy", POLICIES)
def test_the_events_keep_every_rule_and_give_the_stated_costs(replayed, policy):
    replay, rtt = replayed
    events, figures = events_of(replay.folder, policy), replay.policies[policy]
    delivery, pushes = price(LOG, events, rtt, 25, 6 * 3600, 0.5, policy not in ("lru", "s3fifo"))
    assert [figures[term] for term in ("delivery", "pushes", "total")] == pytest.approx(
        [delivery, pushes, delivery + pushes]
    )
    assert (pushes > 0) == (policy == "popray")
    rows = [row for row in replay.periods.to_pylist() if row["policy"] == policy]
    assert sum(row["delivery"] + row["pushes"] for row in rows) == pytest.approx(figures["total"])


def test_knowing_the_network_beats_every_cache(replayed):
    totals = {name: figures["total"] for name, figures in replayed[0].policies.items()}
    assert max(totals.pop("popray"), totals.pop("greedy")) < min(totals.values())


@pytest.mark.parametrize("policy", ["lru", "lru-nearest"])
def test_lru_does_what_an_ordered_dictionary_does(replayed, policy):
    (replay, rtt), caches, events = replayed, defaultdict(OrderedDict), []
    for served, (_, site, content, size) in enumerate(rows_of(LOG), 1):
        holders = [
            name
            for name in sorted(caches)
            if content in caches[name] and policy in ("lru-nearest", "lru" * (name == site))
        ]
        if (nearest := min([*holders, "origin"], key=lambda name: rtt[site, name])) != "origin":
            caches[nearest].move_to_end(content)
        if content not in (cache := caches[site]) and size <= 25e6:
            while sum(cache.values()) + size > 25e6:
                events.append((served, "drop", site, cache.popitem(last=False)[0]))
            cache[content] = size
            events.append((served, "keep", site, content))
    assert events_of(replay.folder, policy) == events


def test_s3fifo_keeps_a_popular_content_through_a_scan_and_readmits_from_its_ghosts(tmp_path):
    names = (
        ["hot"] * 3
        + [f"scan{n}" for n in range(12)]
        + ["scan0"]
        + [f"more{n}" for n in range(30)]
        + ["hot", "scan0"]
    )
    path = saved(log_of(*((second, "FRA", name, 1) for second, name in enumerate(names))), tmp_path)
    totals = popray.replay(
        path, tmp_path / "out", policy="lru,s3fifo", disk=10, warm_up=len(names) - 2
    ).policies
    assert (totals["s3fifo"]["total"], totals["lru"]["total"]) == (0, 40)


def test_a_change_to_the_log_changes_no_earlier_event(replayed, tmp_path):
    """The future gets other contents and sites, whose names sort before all the others."""
    cut = len(LOG) // 2
    future, generator = LOG.slice(cut, 900), np.random.default_rng(0)
    sizes = {"/a": 3_000_000, "/b": 9_000_000} | {row["content"]: row["bytes"] for row in LOG[:5].to_pylist()}
    contents = generator.choice(list(sizes), len(future))
    changed = {
        "time": future["time"],
        "site": generator.choice(["AKL", "FRA", "BOM"], len(future)),
        "content": contents,
        "bytes": [sizes[content] for content in contents],
    }
    path = saved(pa.concat_tables([LOG[:cut], pa.table(changed, LOG.schema)]), tmp_path)
    other = popray.replay(path, tmp_path / "out", **OPTIONS | {"workers": 1})
    for policy in POLICIES:
        first, second = (events_of(one.folder, policy) for one in (replayed[0], other))
        assert first != second
        assert [event for event in first if event[0] < cut] == [event for event in second if event[0] < cut]


def test_each_figure_of_a_small_replay(tmp_path):
    (sites := tmp_path / "sites.csv").write_text("site,latitude,longitude\norigin,0,0\na,0,0\nb,0,0\n")
    log = log_of(
        (0, "a", "x", 5), (100, "a", "x", 5), (200, "b", "x", 5), (400, "b", "y", 30), (410, "a", "x", 5)
    )
    replay = popray.replay(
        saved(log, tmp_path), tmp_path / "out", policy=["lru"], sites=sites, disk=10, warm_up=100
    )
    assert replay.policies["lru"] == {
        **{"total": 700, "delivery": 700, "pushes": 0, "site_share": 10 / 45, "origin_share": 35 / 45},
        "rtt_ms": {"p50": 0, "p90": 20, "p95": 20, "p99": 20, "mean": 10},
        **{"origin_mb": 35, "pushed_mb": 0, "peak_mbps": {"origin": 0.8, "a": 40 / 300, "b": 0}},
    }
