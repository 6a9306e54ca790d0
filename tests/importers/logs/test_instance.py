import random

import numpy as np
import pytest

import popray
from popray import InputError
from popray.forecasting.logs import open_logs
from popray.importers.logs.steps import inputs_of
from tests.importers.logs.sample_logs import Hit, cloudfront, column, combined, demand, trace

DAY = 86_400


def busy(scale, sites=("FRA", "NRT", "GRU"), shift=0):
    rng = random.Random(1)
    picks = rng.choices(range(30), [1 / rank for rank in range(1, 31)], k=600)
    return [Hit(shift + rng.randrange(600), f"/{n}", (2 + n % 3) * scale, rng.choice(sites)) for n in picks]


def round_trips(instance):
    names, links = instance.servers.name.to_pylist(), instance.latency
    rows = zip(links.source, links.target, links.rtt_ms, strict=True)
    return {frozenset((names[source], names[target])): rtt for source, target, rtt in rows}


def test_sites_stand_at_their_airports_and_the_origin_behind_the_busiest(load):
    instance = load(cloudfront([Hit(site="LHR"), Hit(site="JFK"), Hit(site="JFK")])).instance
    assert column(instance.servers, "latitude") == pytest.approx(
        {"origin": 40.64, "JFK": 40.64, "LHR": 51.47}, abs=0.01
    )
    ms = round_trips(instance)
    assert ms[frozenset(("JFK", "LHR"))] == pytest.approx(5540 * 0.015, rel=0.005)
    assert ms[frozenset(("origin", "JFK"))] == 20
    assert instance.contents.keep_origin.all()


def test_the_origin_can_be_put_anywhere(load):
    for origin, latitude in (("SYD", -33.95), ("10,20", 10), ("fra", 50.03)):
        servers = load(combined([Hit()]), origin=origin).instance.servers
        assert column(servers, "latitude")["origin"] == pytest.approx(latitude, abs=0.02)


def test_a_site_in_no_known_place_needs_its_round_trip(load):
    with pytest.raises(InputError, match=r'"rack-7".*--sites.*--default-rtt'):
        load(trace([Hit(site="rack-7"), Hit()]))
    imported = load(trace([Hit(site="rack-7"), Hit()]), default_rtt=70)
    assert demand(imported) == {("/a", "FRA", 0): 1, ("/a", "rack-7", 0): 1}
    assert round_trips(imported.instance)[frozenset(("origin", "rack-7"))] == 70


def test_a_sites_file_overrules_airports_and_flags(load, tmp_path):
    (tmp_path / "sites.csv").write_text(
        "Code;Lat;Lon;Airport;Disk MB\nFRA;1,5;2;;7\nrack-7;;;LIS;\nspare;3;4;;9\n"
        "unused;5;6;;\norigin;8;9;;\n"
    )
    text = trace([Hit(site="FRA53"), Hit(site="Rack-7")])
    servers = load(text, sites=tmp_path / "sites.csv", disk=5).instance.servers
    assert column(servers, "disk_mb") == {"origin": 0.001, "FRA": 7, "rack-7": 5, "spare": 9}
    assert servers.latitude.tolist() == pytest.approx([8, 1.5, 38.78, 3], abs=0.01)


def test_a_latency_file_gives_the_round_trips(load, tmp_path):
    (tmp_path / "pings.csv").write_text("source,target,rtt_ms\nFRA,rack-7,33\n")
    imported = load(trace([Hit(), Hit(), Hit(site="rack-7")]), latency=tmp_path / "pings.csv")
    assert sorted(round_trips(imported.instance).values()) == [20, 33, 53]


@pytest.mark.parametrize("sites", [("FRA", "NRT", "GRU"), ("somewhere",)])
def test_icons_and_films_give_one_problem_in_which_a_plan_copies_and_beats_lru(load, sites):
    shares = []
    for scale in (100, 10**9):
        instance = load(trace(busy(scale, sites)), period=60).instance
        plan = popray.solve(instance, workers=1, max_subproblems=10)
        assert plan.service["copies"] > 0
        assert plan.terms["backlog"] == pytest.approx(0, abs=1e-6 * plan.cost)
        shares.append(plan.cost / popray.solve(instance, method="lru").cost)
    assert shares[0] == pytest.approx(shares[1], abs=0.02)
    assert shares[0] < 0.9


def test_the_origin_alone_can_serve_the_busiest_period(load):
    servers = load(
        combined([Hit(0, bytes=30_000_000)] * 5 + [Hit(60)]), period=60, bandwidth=0
    ).instance.servers
    assert column(servers, "bandwidth_mbps") == {"origin": 2 * 150 * 8 / 60, "FRA": 0}


def test_the_next_day_takes_the_same_servers_and_hours(load):
    monday = load(trace(busy(1000)), period=60)
    later = [hit for hit in busy(3000, ("FRA", "SYD"), DAY) if hit.second >= DAY + 120]
    tuesday = load(trace([*later, Hit(DAY - 5)]), like=monday)
    assert tuesday.read["start"] == "2026-03-03T12:00:00Z"
    assert (tuesday.instance.periods, tuesday.instance.requests.period.min()) == (10, 2)
    assert sum(tuesday.skipped.values()) == 1
    disks = [column(day.instance.servers, "disk_mb") for day in (monday, tuesday)]
    assert disks[1].keys() == disks[0].keys() | {"SYD"}
    assert (disks[1]["NRT"], disks[1]["origin"] > disks[0]["origin"]) == (disks[0]["NRT"], True)
    assert round_trips(monday.instance).items() <= round_trips(tuesday.instance).items()
    plan = popray.solve(monday.instance, workers=1, max_subproblems=0).plan
    assert popray.route(tuesday.instance, plan).service["unserved_share"] == pytest.approx(0, abs=1e-9)


def test_like_refuses_what_would_make_the_days_differ(load):
    with pytest.raises(InputError, match="--like keeps"):
        load(combined([Hit()]), like=load(combined([Hit()]), period=60), period=30)


def test_a_row_that_describes_a_site_by_its_airport_adds_no_second_server(load, tmp_path):
    (sites := tmp_path / "sites.csv").write_text("site,disk_mb\nFRA,500\nLIS,300\n")
    monday = load(trace([Hit(site="edge-fra"), Hit(site="AMS")]), sites=sites, disk=7)
    tuesday = load(trace([Hit(DAY, site="AMS")]), sites=sites, like=monday)
    for day in (monday, tuesday):
        disks = column(day.instance.servers, "disk_mb")
        assert disks == {"origin": 0.001, "AMS": 7, "LIS": 300, "edge-fra": 500}


def test_a_described_site_is_in_a_forecast_before_its_first_request(tmp_path):
    (sites := tmp_path / "sites.csv").write_text("site,disk_mb\nFRA,500\n")
    inputs, known = inputs_of({"sites": sites, "disk": 7, "origin": "JFK"}, ()), []
    for later in ([], [Hit(600, site="edge-fra"), Hit(600, site="LIS")]):
        (tmp_path / "log.csv").write_text(trace([Hit(site="AMS"), *later]))
        with open_logs(tmp_path / "log.csv", inputs) as (_, network, _):
            is_site = network.is_declared & (np.arange(len(network.names)) > 0)
            known.append((network.disk_mb[is_site].tolist(), network.rtt_ms[0, is_site].tolist()))
    assert known[0] == known[1] == ([500], [pytest.approx(20 + 6190 * 0.015, rel=0.005)])


DEGREE_MS = 111.195 * 0.015  # along the equator


@pytest.mark.parametrize("before", ["", "origin,0,0\nrack-a,0,0\n", "origin,0,50\nrack-a,0,0\nrack-b,0,70\n"])
def test_new_coordinates_replace_the_estimated_round_trips_of_an_earlier_import(load, tmp_path, before):
    log, sites = trace([Hit(site="rack-a"), Hit(site="rack-b")]), tmp_path / "sites.csv"
    sites.write_text(f"site,lat,lon\nunused,1,1\n{before}")
    monday = load(log, sites=sites, default_rtt=50)
    sites.write_text("site,lat,lon\norigin,0,0\nrack-a,0,0\nrack-b,0,10\n")
    tuesday = load(log, like=monday, sites=sites)
    assert tuesday.instance.latency.rtt_ms.size == 3
    assert round_trips(tuesday.instance) == pytest.approx(
        {
            frozenset(("origin", "rack-a")): 20,
            frozenset(("origin", "rack-b")): 20 + 10 * DEGREE_MS,
            frozenset(("rack-a", "rack-b")): 10 * DEGREE_MS,
        },
        abs=0.01,
    )
    assert "great circle" in tuesday.assumed["round trips"]


def test_new_coordinates_leave_measured_round_trips_and_say_so(load, tmp_path):
    (tmp_path / "pings.csv").write_text("source,target,rtt_ms\nFRA,rack-7,33\n")
    (tmp_path / "sites.csv").write_text("site,airport\nrack-7,LIS\n")
    log = trace([Hit(), Hit(), Hit(site="rack-7")])
    tuesday = load(log, like=load(log, latency=tmp_path / "pings.csv"), sites=tmp_path / "sites.csv")
    assert sorted(round_trips(tuesday.instance).values()) == [20, 33, 53]
    assert '"rack-7" are kept' in tuesday.assumed["moved"]
