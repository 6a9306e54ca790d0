import json
import os
from pathlib import Path

import pytest


def test_a_plan_becomes_two_tables(cli, cities, from_rio):
    ran = cli("export cities from-rio --out made --json")
    assert ran.json == json.loads(Path("made/export.json").read_text())
    assert Path("made/schedule.csv").read_text() == "period,action,content,from,to\n0,start,film,,rio\n"
    assert Path("made/routing.csv").read_text() == "period,site,content,server,share\n1,lisbon,film,rio,1\n"


def test_demand_that_is_never_served_is_reported(cli, cities, from_rio):
    (from_rio / "deliveries.csv").write_text("request,server,period,fraction\n")
    assert "0 weights; 100.00% of demand is never served" in cli("export cities from-rio --out made").out


def test_only_an_earlier_export_is_replaced_and_only_with_force(cli, cities, from_rio):
    cli("export cities from-rio --format json --out made")
    assert cli("export cities from-rio --out made").status == 2
    assert cli("export cities from-rio --out made --force").status == 0
    assert sorted(os.listdir("made")) == ["export.json", "routing.csv", "schedule.csv"]
    assert cli("export cities from-rio --out from-rio --force").status == 2
    Path("made/export.json").unlink()
    assert cli("export cities from-rio --out made --force").status == 2


def test_an_invalid_plan_is_refused(cli, cities, from_rio):
    (from_rio / "deliveries.csv").write_text("request,server,period,fraction\n0,lisbon,1,1\n")
    ran = cli("export cities from-rio --out made")
    assert (ran.status, "holder" in ran.err, Path("made").exists()) == (1, True, False)


def test_a_run_names_its_instance_from_any_folder_until_that_changes(cli, cities, monkeypatch):
    cli("solve cities --workers 1 --out runs/plan")
    monkeypatch.chdir("runs")
    assert cli("export plan --out made --json").json["actions"]["copy"] == 1
    contents = cities / "contents.csv"
    contents.write_text(contents.read_text().replace("300", "200"))
    ran = cli("export plan --out other")
    assert (ran.status, "has changed" in ran.err) == (2, True)


@pytest.mark.parametrize(
    "summary",
    [None, "[", "[]", '{"instance": null}', '{"instance": "gone"}', '{"instance": "file:///cities"}'],
)
def test_a_plan_that_names_no_usable_instance_asks_for_one(cli, from_rio, summary):
    if summary:
        (from_rio / "summary.json").write_text(summary)
    ran = cli("export from-rio --out made")
    assert (ran.status, "popray export INSTANCE PLAN" in ran.err) == (2, True)
