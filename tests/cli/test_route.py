import os

import pytest

pytestmark = pytest.mark.usefixtures("cities", "from_rio")


def test_a_placement_alone_gets_its_best_deliveries(cli, from_rio):
    (from_rio / "deliveries.csv").unlink()
    ran = cli("route cities from-rio --out routed --json")
    assert (ran.status, ran.json["cost"]) == (0, pytest.approx(1000))
    assert cli("check cities routed").status == 0


def test_what_had_to_change_is_reported(cli, from_rio):
    with (from_rio / "placement.csv").open("a") as placement:
        placement.write("yesterday,rio,0,2\n")
    ran = cli("route cities from-rio --out routed")
    assert ran.status == 0
    assert "note: " in ran.err


def test_a_users_plan_is_not_routed_over(cli, from_rio):
    assert cli("route cities from-rio --out from-rio --force").status == 2
    assert sorted(os.listdir(from_rio)) == ["deliveries.csv", "placement.csv"]


def test_routing_a_run_in_place_drops_its_trace(cli):
    cli("solve cities --workers 1 --out run")
    assert cli("route cities run --out run --force").status == 0
    assert sorted(os.listdir("run")) == ["deliveries.parquet", "placement.parquet", "summary.json"]
