import csv
import os
import signal
import sys
from pathlib import Path

import pytest

import popray
from popray.common.cores import usable_cores
from popray.solving.cdn import runner
from tests.workers.isolation import run_offline

KILL_HALFWAY = """
import os, pathlib, signal, subprocess, sys, time
process = subprocess.Popen([sys.executable, "-m", "popray", *sys.argv[1:]])
while len(list(pathlib.Path(sys.argv[-1]).glob("runs/*/*/*/summary.json"))) < 4 and process.poll() is None:
    time.sleep(0.01)
process.kill()
sys.exit(-process.wait())
"""


def table(folder):
    with Path(folder, "runs.csv").open() as file:
        return [row | {"seconds": None} for row in csv.DictReader(file)]


def test_the_tables_and_the_best_plan_are_shown(cli, cities):
    ran = cli("experiment cities --seeds 1-2 --workers 1 --max-subproblems 1")
    (folder,) = Path("runs").iterdir()
    assert ran.status == 0
    assert ran.out.splitlines()[2].split()[:5] == ["cities", "popmusic", "2", "300.00", "300.00"]
    assert f"{folder}/best/cities: 300.00" in ran.out
    assert "0 done, 1 running, 1 left" in ran.err
    again = cli(f"experiment cities --seeds 1-2 --max-subproblems 1 --out {folder} --resume --json").json
    assert (again["runs"], again["reused"], again["best"]["cities"]["cost"]) == (2, 2, pytest.approx(300))


@pytest.mark.parametrize(
    ("error", "status"), [(popray.NoPlanError("none fits"), 1), (KeyboardInterrupt(), 130)]
)
def test_the_status_tells_of_a_failed_or_missing_run(cli, cities, monkeypatch, error, status):
    real = runner.run

    def run(instance, running, **more):
        if running.settings.seed == 2:
            raise error
        return real(instance, running, **more)

    monkeypatch.setattr(runner, "run", run)
    ran = cli("experiment cities --seeds 1-2 --workers 1 --method lru --out out")
    assert (ran.status, "1 of 2 done" in ran.out, str(error) in ran.out) == (status, True, True)


@pytest.mark.parametrize(
    "words", ["nowhere", "nowhere.toml", "cities --seeds x", "cities --seed 1 --seeds 2"]
)
def test_bad_input_leaves_no_folder(cli, cities, words):
    assert cli(f"experiment {words}").status == 2
    assert not Path("runs").exists()


@pytest.mark.skipif(os.name != "posix" or usable_cores() < 2, reason="needs a Ray of two cores")
def test_killed_on_ray_it_goes_on_to_the_table_of_one_process(cli, tmp_path):
    popray.write_instance(popray.generate(12, seed=1, contents=5, periods=6, requests_per_server=8), "day")
    words = ["experiment", tmp_path / "day", "--seeds=1-12", "--max-subproblems=2", "--r=3", "--json"]
    assert cli("", *words, "--workers=1", "--out=alone").status == 0
    killed = run_offline(
        [sys.executable, "-c", KILL_HALFWAY, *words, "--workers=2", "--out", tmp_path / "out"],
        tmp_path,
        grace=30,
    )
    killed.assert_clean(signal.SIGKILL)
    saved = {path: path.read_bytes() for path in Path("out").glob("runs/*/*/*/summary.json")}
    assert 4 <= cli("", *words, "--workers=1", "--out=out").json["reused"] == len(saved) < 12
    assert {path: path.read_bytes() for path in saved} == saved
    assert table("out") == table("alone")
