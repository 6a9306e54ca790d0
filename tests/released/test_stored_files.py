"""What users stored with a release opens, resumes and reports. The files were made by that release."""

import json
import shutil
from pathlib import Path

import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import popray

RELEASES = sorted(Path(__file__).parent.glob("*/files"))


@pytest.fixture(autouse=True, params=RELEASES, ids=lambda path: path.parent.name)
def stored_files(request, tmp_path):
    """Copies a release's files into the folder that `cli` runs in."""
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.parametrize("run", ["run", "sharded-run"])
def test_a_plan_has_its_recorded_cost_on_its_instance(cli, run):
    checked = cli(f"check instance {run} --json").json
    assert checked["valid"]
    assert checked["terms"] == pytest.approx(summary_of(run)["terms"], rel=1e-9)


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_an_instance_keeps_its_fingerprint_when_written_again(cli, format):
    popray.write_instance(popray.read_instance("instance"), "again", format)
    assert "format = 1" in Path("again/instance.toml").read_text()
    for folder in ("instance", "again"):
        assert popray.route(folder, "run").fingerprint == summary_of("run")["fingerprint"]


@pytest.mark.parametrize(
    ("command", "run"),
    [("solve instance", "run"), ("solve instance", "sharded-run"), ("pmedian points.csv -p 12", "pmedian")],
)
def test_a_run_resumes_from_its_checkpoint(cli, command, run):
    before, trace_before = summary_of(run), pq.read_table(f"{run}/trace.parquet").to_pylist()
    limit = before["subproblems"] + 2
    ran = cli(f"{command} --resume --workers 1 --max-subproblems {limit} --out {run} --json")
    assert (ran.status, ran.json["notes"], ran.json["subproblems"]) == (0, [], limit)
    assert ran.json["start_cost"] == pytest.approx(before["start_cost"])
    assert ran.json["cost"] <= before["cost"] * (1 + 1e-9)
    for setting in ("seed", "r", "deterministic", "shards"):
        assert ran.json["settings"][setting] == before["settings"][setting]
    trace = pq.read_table(f"{run}/trace.parquet").select(list(trace_before[0])).to_pylist()
    assert trace[0] == trace_before[0]
    assert "resume" in [row["event"] for row in trace]


def test_a_plan_can_be_the_start_of_a_new_run(cli):
    ran = cli("solve instance --start run --workers 1 --max-subproblems 1 --out next --json")
    assert ran.json["start_cost"] == pytest.approx(summary_of("run")["cost"])


def test_a_half_done_experiment_keeps_its_runs_and_makes_the_rest(cli):
    finished = {path: path.read_bytes() for path in Path("experiment/runs").rglob("*.*")}
    ran = cli("experiment experiment.toml --workers 1 --out experiment --json")
    assert (ran.status, ran.json["reused"], ran.json["done"], ran.json["missing"]) == (0, 4, 8, 0)
    assert {path: path.read_bytes() for path in finished} == finished


@pytest.mark.parametrize("folder", ["run", "sharded-run", "pmedian", "experiment/best/generated"])
def test_a_run_is_reported_with_its_cost(cli, folder):
    assert cli(f"report {folder} --out page.html").status == 0
    assert f"{summary_of(folder)['cost']:,.2f}" in Path("page.html").read_text(encoding="utf-8")


def test_a_half_done_experiment_is_reported(cli):
    assert cli("report experiment --out page.html").status == 0
    page = Path("page.html").read_text(encoding="utf-8")
    assert all(name in page for name in ("stored", "generated", "ours", "paper"))


def test_an_export_is_recognised_and_made_again_with_the_same_rows(cli):
    stored = {name: pyarrow.csv.read_csv(f"export/{name}.csv") for name in ("schedule", "routing")}
    assert cli("export run --out export --force").status == 0
    for name, table in stored.items():
        assert pyarrow.csv.read_csv(f"export/{name}.csv").select(table.column_names) == table


def needs(folder):
    if not Path(folder).exists():
        pytest.skip(f"this release could not make {folder}")


@pytest.mark.parametrize("instance", ["priced", "forecast"])
def test_a_plan_with_prices_and_rules_has_its_recorded_cost(instance):
    needs(instance)
    checked = popray.check(instance, f"{instance}-run")
    assert (checked.valid, checked.cost) == (True, pytest.approx(summary_of(f"{instance}-run")["cost"]))
    assert (
        popray.route(instance, f"{instance}-run").fingerprint == summary_of(f"{instance}-run")["fingerprint"]
    )


def test_an_import_serves_as_like_and_is_replaced(cli):
    needs("priced")
    assert cli("import logs log.csv --like priced --out priced --force").status == 0
    assert popray.read_instance("priced").costs.delay == 1e-6


def test_a_forecasts_plan_says_what_is_held(cli):
    needs("forecast-run")
    rows = popray.read_plan("forecast-run").placement.to_pylist()
    held = {(row["server"], row["content"]) for row in rows if row["first_period"] <= 1 <= row["last_period"]}
    made = popray.forecast("log.csv", disk=6, held="forecast-run").instance
    names = made.servers.name.take(made.replicas.server), made.contents.name.take(made.replicas.content)
    assert set(zip(*(column.to_pylist() for column in names), strict=True)) == {
        (server, content) for server, content in held if server != "origin" and content.startswith("/")
    }


def test_a_replay_is_reported_and_replaced(cli):
    needs("replay")
    assert cli("report replay --out page.html").status == 0
    assert "lru" in Path("page.html").read_text(encoding="utf-8")
    assert cli("replay log.csv --disk 6 --warm-up 2h --policy lru --out replay --force").status == 0
