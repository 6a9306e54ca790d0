import json
import re
import shutil
from pathlib import Path

import pytest

from popray import read_instance
from tests.importers.logs.sample_logs import CLIENT, Hit, combined

ROOT = Path(__file__).parents[2]


def test_the_summary_is_printed_and_in_json_and_no_file_names_a_client(cli):
    Path("lis.log").write_text(combined([Hit(0, f"/a?ip={CLIENT}"), Hit(900), Hit(status=304)]))
    printed = cli("import logs lis.log --period 15m --disk 7 --bandwidth 8 --out made").out
    for words in ("3 lines in 1 file", "2 requests for 1 content, 2,000 bytes", "1 with status 304", '"lis"'):
        assert words in printed
    assert not any(CLIENT in file.read_text() for file in Path("made").iterdir())
    made = read_instance("made")
    assert (made.periods, made.servers.disk_mb[1], made.servers.bandwidth_mbps[1]) == (2, 7, 8)
    answer = cli("import logs lis.log --site OPO --out made --force --json").json
    assert answer["skipped"] == {"with status 304 (not modified)": 1}
    assert {"period", "disk", "bandwidth", "copy price", "origin"} <= answer["assumed"].keys()


def test_like_finds_the_time_of_day_in_the_earlier_folder(cli):
    Path("monday.log").write_text(combined([Hit(0), Hit(599)]))
    Path("tuesday.log").write_text(combined([Hit(86_400 + 130)]))
    cli("import logs monday.log --period 60 --out monday")
    assert cli("import logs tuesday.log --like monday --out tuesday").status == 0
    assert read_instance("tuesday").requests.period.tolist() == [2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [("absent.log", "does not exist"), (". --period soon", "15m"), (". --column sight=x", '"site"')],
)
def test_bad_usage_is_explained_and_writes_nothing(cli, flags, message):
    ran = cli(f"import logs {flags} --out made")
    assert (ran.status, message in ran.err, Path("made").exists()) == (2, True, False)


@pytest.mark.slow
def test_the_tutorial_runs_and_its_figures_are_true(cli):
    shutil.copytree(ROOT / "instances/samples", "instances/samples")
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    costs, printed = {}, []
    for line in "".join(re.findall(r"```sh\n(.*?)```", page, re.S)).splitlines():
        ran = cli(line.removeprefix("popray ") + " --workers 1" * line.startswith("popray solve"))
        assert ran.status == 0, f"{line}\n{ran.err}"
        printed += ran.out.splitlines()
        if cost := re.search(r"^Cost +([\d,.]+)", ran.out, re.M):
            costs[line.split()[-1]] = float(cost[1].replace(",", ""))
    shown = re.search(r"```text\n(.*?)```", page, re.S)[1].splitlines()
    assert set(shown) - {"…"} <= set(printed)
    rows = re.findall(r"^\| `((\w+)-\w+)` \|.*\| ([\d,]+) \| *(\d*)%? \|$", page, re.M)
    assert {row[0] for row in rows} == costs.keys() - {"next-plan"}
    for name, day, cost, saving in rows:
        assert costs[name] == pytest.approx(float(cost.replace(",", "")), rel=0.02)
        assert 100 * (1 - costs[name] / costs[f"{day}-lru"]) == pytest.approx(float(saving or 0), abs=2)

    policies = json.loads(Path("savings/replay.json").read_text())["policies"]
    ratios = dict(re.findall(r"^\| `([\w-]+)` \|.*\| (\d\.\d\d) \|$", page, re.M))
    assert len(ratios) == 4
    for name, ratio in ratios.items():
        assert policies[name]["total"] / policies["s3fifo-nearest"]["total"] == pytest.approx(
            float(ratio), abs=0.015
        )
    assert printed[0].startswith("Planning pays")


def test_prices_in_money_reach_the_next_day_through_the_folder(cli):
    Path("lis.log").write_text(combined([Hit(0), Hit(599)]))
    money = "--ms-price 1e-6 --egress-per-gb 0.08 --storage-per-gb-month 0.02 --copy-per-gb 0.05"
    assert "0.000001 for each ms" in cli(f"import logs lis.log {money} --min-replicas 2 --out monday").out
    cli("import logs lis.log --like monday --out tuesday")
    for table in "servers.csv", "contents.csv", "requests.csv":
        assert Path("tuesday", table).read_text() == Path("monday", table).read_text()
    assert read_instance("tuesday").costs.delay == 1e-6
