from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pytest

import popray
from popray import InputError
from popray.forecasting.thin_demand import hub_ranks, merge_thin, thin_limit
from tests.replaying.logs import START, log_of, saved

HOUR = 3600


def poisson_log(hours, rate_of, sites=("FRA", "JFK"), seed=0):
    """`rate_of(hour, site)` maps each content to its requests an hour."""
    generator = np.random.default_rng(seed)
    return log_of(
        *(
            (HOUR * (hour + generator.random()), site, content, 1)
            for hour in range(hours)
            for site in sites
            for content, rate in rate_of(hour, site).items()
            for _ in range(generator.poisson(rate))
        )
    )


def at(hour):
    return datetime.fromtimestamp(START + HOUR * hour, UTC)


def expected(instance, period, site=None, content=None):
    requests = instance.requests
    rows = requests.period == period
    if site is not None:
        rows &= requests.site == instance.servers.name.to_pylist().index(site)
    if content is not None:
        rows &= requests.content == instance.contents.name.to_pylist().index(content)
    return requests.count[rows].sum()


def test_each_site_follows_its_own_time_of_day(tmp_path):
    def rate_of(hour, site):
        return {"a": 200 if (hour % 24 < 12) == (site == "FRA") else 20}

    made = popray.forecast(saved(poisson_log(82, rate_of), tmp_path), until=at(82), horizon="4h")
    by_site = [[expected(made.instance, period, site) for period in (1, 4)] for site in ("FRA", "JFK")]
    assert by_site == [pytest.approx([200, 20], rel=0.3), pytest.approx([20, 200], rel=0.3)]
    assert expected(made.instance, 0) == 0


def test_the_half_life_is_learnt_and_beats_same_as_last_time(tmp_path):
    def steady(hour, site):
        return {f"c{n}": 10 / (n + 1) for n in range(100)}

    def fading(hour, site):
        return {
            f"c{born}-{n}": 10 / (n + 1) / 2 ** (hour - born)
            for born in range(hour - 4, hour + 1)
            for n in range(20)
        }

    slow, fast = (
        popray.forecast(saved(poisson_log(60, rates), tmp_path)).figures for rates in (steady, fading)
    )
    assert fast["half_life_seconds"] < 2 * HOUR < 10 * HOUR < slow["half_life_seconds"]
    assert fast["periods_after"] < slow["periods_after"]
    for figures in slow, fast:
        assert figures["error"] < 0.85 * figures["same_as_last_time_error"]


def test_thin_counts_are_pooled_unless_contents_prove_to_be_local(tmp_path):
    def shared(hour, site):
        return {f"c{n}": 3 for n in range(30)} | {"rare": 5 * (site == "FRA" and hour == 23)}

    def local(hour, site):
        return {f"{site}{n}": 3 for n in range(30)} | {"rare": 5 * (site == "FRA" and hour == 23)}

    pooled, apart = (
        popray.forecast(saved(poisson_log(24, rates), tmp_path), disk=100).instance
        for rates in (shared, local)
    )
    assert expected(pooled, 1, "JFK", "rare") > 0.7 * expected(pooled, 1, "FRA", "rare") > 0
    assert expected(apart, 1, "JFK", "rare") < 0.1 * expected(apart, 1, "FRA", "rare")


@pytest.fixture
def log(tmp_path):
    return saved(poisson_log(6, lambda hour, site: {"a": 50, "b": 20, "c": 5, f"late{hour}": 3}), tmp_path)


def replicas(instance):
    held = instance.replicas
    return set(
        zip(
            instance.servers.name.take(held.server).to_pylist(),
            instance.contents.name.take(held.content).to_pylist(),
            strict=True,
        )
    )


def changes(made):
    rows = popray.export(made.instance, popray.solve(made.instance, workers=1).plan).changes.to_pylist()
    return {(row["action"], row["server"], row["content"]) for row in rows}


def test_nothing_after_until_is_known(log):
    assert "late3" not in popray.forecast(log, until=at(3), disk=50).instance.contents.name.to_pylist()


def test_planning_again_from_the_last_plan_changes_nothing(log):
    first = popray.forecast(log, disk=2, origin="GRU", spare=True)
    plan = popray.solve(first.instance, workers=1).plan
    second = popray.forecast(log, disk=2, origin="GRU", spare=True, held=plan)
    assert len(replicas(second.instance)) >= 2
    assert changes(second) == {("hold", *replica) for replica in replicas(second.instance)}


def test_a_replica_is_pushed_only_where_its_own_site_would_fetch_it_too_late(tmp_path, log):
    (sites := tmp_path / "sites.csv").write_text(
        "site,airport,disk_mb\nFRA,,0\nAMS,,1\nJFK,,1\norigin,SYD,\n"
    )
    demand = {"content": ["a", "b"], "site": ["FRA", "JFK"], "count": [100, 100]}
    made = popray.forecast(
        log, sites=sites, demand=demand, held={"server": ["JFK", "AMS"], "content": ["c", "gone"]}
    )
    assert changes(made) == {
        ("push", "AMS", "a"),
        ("keep", "JFK", "b"),
        ("drop", "JFK", "c"),
        ("drop", "AMS", "gone"),
    }


@pytest.mark.parametrize(("push_price", "action"), [(1, "keep"), (1e5, "hold")])
def test_a_move_must_repay_its_price(log, push_price, action):
    demand = {"content": ["a", "b"], "site": ["FRA", "FRA"], "count": [100, 50]}
    held = pa.table({"server": ["FRA", "JFK"], "content": ["b", "b"]})
    made = popray.forecast(
        log, disk=1, origin="SYD", demand=lambda now: demand, held=held, push_price=push_price
    )
    assert (action, "FRA", "a" if action == "keep" else "b") in changes(made)


def test_limited_bandwidth_leaves_nothing_unserved_for_the_windows_sake(log):
    instance = popray.forecast(log, disk=3, bandwidth=0.01, horizon="2h").instance
    assert (instance.periods, instance.calendar.period.tolist()) == (4, [3, 3])
    assert popray.solve(instance, workers=1).service["unserved_share"] < 1e-9


def test_an_exports_changes_count_as_carried_out(log):
    changes = {"action": ["push", "hold", "drop"], "server": ["FRA"] * 3, "content": ["a", "b", "c"]}
    assert replicas(popray.forecast(log, disk=3, held=changes).instance) == {("FRA", "a"), ("FRA", "b")}


def test_after_a_disk_shrinks_every_held_replica_is_held_or_dropped(log, tmp_path):
    made = popray.forecast(log, disk=2, held={"site": ["FRA"] * 3, "content": ["c", "a", "b"]})
    assert replicas(made.instance) == {("FRA", "a"), ("FRA", "b"), ("FRA", "c")}
    rows = popray.solve(made.instance, workers=1, max_subproblems=2).plan.placement.to_pylist()
    at_fra = [row for row in rows if row["server"] == "FRA"]
    assert {row["content"] for row in at_fra if row["first_period"] == 0} == {"a", "b", "c"}
    assert sum(row["first_period"] <= 1 <= row["last_period"] for row in at_fra) <= 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": "soon"}, "--horizon"),
        ({"horizon": "30d"}, "shorter --horizon"),
        ({"period": 0}, "--period"),
        ({"until": "noon"}, "--until"),
        ({"until": "2001-01-01"}, "outside --start and --until"),
        ({"push_price": -1}, "--push-price"),
        ({"push_price": 1, "ms_price": 1e-6}, "--copy-per-gb"),
        ({"disk": 0.5}, "Raise --disk"),
        ({"dsik": 5}, "disk"),
        ({"held": {"server": ["LHR"], "content": ["a"]}}, "LHR"),
        ({"demand": {"content": ["new"], "site": ["FRA"], "count": [1]}}, "size_mb"),
        ({"demand": {"content": ["a"], "site": ["FRA"], "count": [1], "period": [6]}}, "from 0 to 5"),
    ],
)
def test_bad_input_is_explained(log, options, message):
    with pytest.raises(InputError, match=message):
        popray.forecast(log, **options)


def test_a_users_forecast_is_planned_as_given(log):
    demand = {
        "content": ["a", "new"],
        "site": ["FRA", "JFK"],
        "period": [0, 1],
        "count": [7, 1e-3],
        "size_mb": [1, 2],
    }
    instance = popray.forecast(log, disk=5, horizon="2h", demand=demand).instance
    assert (expected(instance, 1), expected(instance, 2)) == (7, 1e-3)
    assert expected(instance, 3, "JFK", "new") >= 1e-3


def test_the_spare_disk_grows_with_the_demand_that_no_forecast_foresees(tmp_path):
    def spare_mb(rate_of):
        made = popray.forecast(saved(poisson_log(8, rate_of), tmp_path), disk=10, spare=True)
        return made.instance.servers.spare_mb[made.instance.servers.name.to_pylist().index("FRA")]

    assert spare_mb(lambda hour, site: {f"c{n}": 100 / (n + 1) for n in range(200)}) < 1
    assert spare_mb(lambda hour, site: {f"c{n}-{hour}": 100 / (n + 1) for n in range(20)}) > 7


@pytest.mark.filterwarnings("error::popray.PoprayWarning")
def test_a_spare_disk_larger_than_every_other_disk_is_no_cause_for_a_warning(tmp_path, log):
    (sites := tmp_path / "sites.csv").write_text("site,disk_mb\nFRA,10000\nJFK,1\n")
    assert popray.forecast(log, sites=sites, spare=True).instance.servers.spare_mb.max() > 100


@pytest.mark.parametrize("options", [{}, {"push_price": 0}, {"ms_price": 1e-6}])
def test_every_forecast_says_that_it_is_one(log, options, tmp_path):
    popray.write_instance(popray.forecast(log, disk=2, **options).instance, tmp_path / "next")
    instance = popray.read_instance(tmp_path / "next")
    assert (instance.is_forecast, instance.costs.copy_per_ms) == (True, 0 if options else 1)


@pytest.mark.parametrize("family", ["disk", "catalogue"])
def test_a_generated_instance_is_not_taken_for_a_forecast(family):
    assert not popray.generate(4, family=family, prices=True).is_forecast


def test_drops_are_listed_least_useful_first(log):
    demand = {"content": ["a", "b", "c", "late0"], "site": ["FRA"] * 4, "count": [2, 1, 900, 900]}
    held = {"server": ["FRA", "FRA"], "content": ["a", "b"]}
    made = popray.forecast(log, disk=2, origin="GRU", demand=demand, held=held)
    rows = popray.export(made.instance, popray.solve(made.instance, workers=1).plan).changes.to_pylist()
    assert [row["content"] for row in rows if row["action"] == "drop"] == ["b", "a"]


def test_thin_demand_moves_to_the_hubs_of_its_regions_and_none_is_lost():
    place = np.array([0, 1, 2, 100, 101, 102, 200, 201, 202, 300.0])
    rtt_ms, traffic = abs(np.subtract.outer(place, place)), np.array([1, 3, 1] * 3 + [0.0])
    counts = np.ones((2, 2, 1)) * traffic
    moved_ms = merge_thin(counts, np.array([0.3, 0.01]), hub_ranks(rtt_ms, traffic), rtt_ms)
    assert counts[1].tolist() == [[0, 5, 0] * 3 + [0], traffic.tolist()]
    assert moved_ms.tolist() == [[0, 0.4, 0] * 3 + [0], [0] * 10]


def test_an_instance_does_not_grow_with_sites_times_contents(tmp_path, monkeypatch):
    monkeypatch.setattr("popray.forecasting.planner._MOST_ROWS", 20_000)
    generator, names = np.random.default_rng(0), [f"s{n}" for n in range(60)]
    rows = [f"{name},{generator.uniform(-60, 60)},{generator.uniform(-180, 180)}" for name in names]
    (sites := tmp_path / "sites.csv").write_text("\n".join(["site,latitude,longitude", *rows]))
    log = log_of(*((n, names[n % 60], f"c{generator.integers(1000)}", 1) for n in range(4 * HOUR)))
    requests = popray.forecast(saved(log, tmp_path), sites=sites, disk=50, horizon="1h").instance.requests
    monkeypatch.setattr("popray.forecasting.thin_demand._LEAST_PAIRS", 10**6)
    exact = popray.forecast(saved(log, tmp_path), sites=sites, disk=50, horizon="1h").instance.requests
    assert len(requests) < 25_000 < 100_000 < len(exact)
    assert requests.count[requests.period == 1].sum() == pytest.approx(exact.count[exact.period == 1].sum())


def test_the_limit_of_thin_demand_leaves_no_more_pairs_than_there_is_room_for():
    content_mb, traffic = 1 / np.arange(1, 20_001), 1 / np.arange(1, 301)
    pairs = np.outer(content_mb, traffic / traffic.sum())
    assert (pairs / thin_limit(content_mb, traffic, 50_000)).clip(0, 1).sum() == pytest.approx(
        50_000, rel=0.3
    )
