"""Jobs on a real cluster, from a client whose folders no node can read."""

import json
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest
import yaml

import popray
from tests.cluster.harness import CHECKOUT
from tests.guide import CITIES, TOUR, Tour
from tests.io import s3

POPRAY = [sys.executable, "-m", "popray"]
INSTANCE = CHECKOUT / "instances/disk-20"
ODD = 'it\'s $(touch x); "é" *'
MINE = """
import numpy as np
from guide import Tour

class Mine(Tour):
    def __init__(self, file):
        super().__init__(np.loadtxt(file))

    @staticmethod
    def optimiser(*given):
        print("at work")
        return Tour.optimiser(*given)
"""
BROKEN_ACTORS = """
from popray.popmusic.pool import Job
Job.run = lambda job, *more, run=Job.run: 1 / 0 if len(job.random_seed) > 1 else run(job, *more)
"""


@pytest.fixture(scope="module")
def client(cluster):
    """Runs `popray ACTION --address ... WORDS` on the client."""
    popray.solve(INSTANCE, workers=1, max_subproblems=0)  # so that no node has to compile
    shutil.copytree(INSTANCE, cluster.client_folder / ODD)

    def run(action, *words, status=0, **options):
        argv = [*POPRAY, *action.split(), "--address", cluster.jobs_url, "--json", *words]
        ran = cluster.run_on_client(argv, **options)
        assert ran.returncode == status, ran.stderr
        assert cluster.token not in ran.stdout + ran.stderr
        return json.loads(ran.stdout), ran.stderr

    return run


def in_logs(cluster, secret):
    (logs,) = cluster.disk_of(cluster.head).glob("ray/session_2*/logs")
    return [path.name for path in logs.rglob("*") if path.is_file() and secret.encode() in path.read_bytes()]


def test_a_detached_job_uses_both_nodes_and_is_stopped_fetched_and_resumed(cluster, client):
    out = f"{ODD} plan"
    solve = ["--", "solve", ODD, "--out", out, "--r=3", "--workers=2", "--time-limit=600"]
    job = client("submit --detach", *solve)[0]["id"]
    follow = [*POPRAY, "job", "logs", job, "--address", cluster.jobs_url, "--follow"]
    with cluster.popen_on_client(follow, stderr=subprocess.PIPE) as log:
        solved = []
        while not solved or solved[-1] < solved[0] + 10:  # ten more, once both workers are there
            line = log.stderr.readline()
            assert line, client(f"job logs {job}")[0]["log"]
            solved += [int(n.replace(",", "")) for n in re.findall(r"busy \d/2  solved ([\d,]+)", line)]
        assert client(f"job stop {job}")[0]["state"] == "stopped"
        assert "checking" in log.stderr.read()

    stopped, folder = client(f"job fetch {job}")[0], cluster.client_folder / out
    assert (stopped["stop"], stopped["instance"], stopped["job"]) == ("interrupted", ODD, job)
    assert stopped == json.loads((folder / "summary.json").read_text())
    assert popray.check(INSTANCE, folder).cost == pytest.approx(stopped["cost"])
    workers = pq.read_table(folder / "trace.parquet")["worker"].to_pylist()
    assert {worker.partition(":")[0] for worker in workers} >= {node.name for node in cluster.nodes}

    goal = stopped["subproblems"] + 1
    resumed, progress = client("submit", *solve, "--resume", f"--max-subproblems={goal}")
    assert (resumed["stop"], resumed["notes"], resumed["folder"]) == ("max_subproblems", [], out)
    assert resumed["start_cost"] == pytest.approx(stopped["start_cost"])
    assert "searching" in progress
    checked = popray.check(INSTANCE, folder)
    assert checked.valid
    assert checked.cost == pytest.approx(resumed["cost"])
    assert in_logs(cluster, cluster.token) == []


@pytest.mark.each_ray
def test_a_submitted_experiment_adds_the_missing_runs_to_a_folder_here(cluster, client):
    out = cluster.client_folder / "many"
    popray.experiment(cluster.client_folder / ODD, out, seeds=1, max_subproblems=2, workers=1)
    summary, progress = client(
        "submit", "--", "experiment", ODD, "--seeds=1-3", "--max-subproblems=2", "--out=many"
    )
    assert (summary["done"], summary["reused"], summary["folder"]) == (3, 1, "many")
    assert "3 done" in progress
    runs = {path.parent: json.loads(path.read_text()) for path in sorted(out.glob("runs/*/*/*/summary.json"))}
    assert [run.get("job") for run in runs.values()] == [None, summary["job"], summary["job"]]
    for folder, run in list(runs.items())[1:]:
        assert (run["instance"], cluster.client_folder / run["folder"]) == (ODD, folder)
        checked = popray.check(INSTANCE, folder)
        assert (checked.valid, checked.cost) == (True, pytest.approx(run["cost"]))
    assert summary["best"][ODD]["cost"] == min(run["cost"] for run in runs.values())


def test_pmedian_and_tradeoff_can_be_submitted(cluster, client):
    (cluster.client_folder / "-points.csv").write_text("name,x,y\na,0,0\nb,1,0\nc,2,0\nd,9,0\n")
    chosen = client("submit", "--", "pmedian", "./-points.csv", "-p", "2", "--workers=1", "--out=sites")[0]
    assert (chosen["cost"], chosen["medians"]) == (2, ["b", "d"])
    assert (cluster.client_folder / "sites/medians.csv").exists()

    curve = client("submit", "--", "tradeoff", ODD, "--values=0.1,10", "--max-subproblems=0", "--out=curve")[
        0
    ]
    cheap, quick = curve["points"]
    assert (cheap["value"], cheap["bill"] < quick["bill"], curve["picture"]) == (
        0.1,
        True,
        "curve/tradeoff.png",
    )
    checked = popray.check(cluster.client_folder / quick["instance"], cluster.client_folder / quick["plan"])
    assert checked.cost == pytest.approx(quick["cost"])


def test_a_problem_of_ones_own_runs_on_nodes_that_lack_its_module(cluster, client):
    (cluster.client_folder / "guide.py").write_text(TOUR.partition("\ncities = ")[0])
    (cluster.client_folder / "mine.py").write_text(MINE)
    np.savetxt(cluster.client_folder / "cities.txt", CITIES)
    steps = ["cities.txt", "--max-subproblems=8", "--deterministic"]
    run, said = client("submit", "--", "optimise", "mine:Mine", *steps, "--workers=2", "--out=tour")
    assert run["cost"] == popray.optimise(Tour(CITIES), max_subproblems=8, deterministic=True, workers=1).cost
    assert said.count("at work") == 8
    study = client("submit", "--", "experiment", *steps, "--problem=mine:Mine", "--seeds=0", "--out=tours")[0]
    assert study["best"]["cities.txt"]["cost"] == run["cost"]
    assert (cluster.client_folder / "tours/best/cities.txt/solution.npz").exists()


def test_a_job_whose_workers_fail_shows_their_error_and_brings_the_best_plan(cluster, client):
    broken = cluster.client_folder / "broken"
    shutil.copytree(CHECKOUT / "popray", broken / "popray")
    with (broken / "popray/workers/actor.py").open("a") as file:
        file.write(BROKEN_ACTORS)
    solve = ["--", "solve", ODD, "--out=failed", "--workers=1"]
    told = client("submit", *solve, status=1, env={"PYTHONPATH": broken})[0]["error"]
    assert "ZeroDivisionError" in told
    assert told.endswith("The best plan so far is saved in failed.")
    assert popray.check(INSTANCE, cluster.client_folder / "failed").valid


@pytest.mark.parametrize(("token", "told"), [("guess", "refuses the token"), (None, "needs a token")])
def test_the_head_turns_away_a_client_without_its_token(client, token, told):
    assert told in client("job status popray-1", status=2, env={"RAY_AUTH_TOKEN": token})[0]["error"]


def test_a_job_in_s3_is_resumed_by_the_rayjobs_command_from_the_bucket_alone(cluster, client):
    with cluster.popen_on_head(s3.SERVER, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        port = int(server.stdout.readline())
        instance, out = s3.uri(port, "bucket/instance"), s3.uri(port, "bucket/plan")
        cluster.run_on_head(
            [*POPRAY, "generate", "--servers=12", "--periods=6", "--out", instance], check=True
        )
        solve = ["--", "solve", instance, "--out", out, "--workers=1", "--max-subproblems=2"]
        first, said = client("submit", *solve)
        assert (first["instance"], first["folder"]) == ("s3://bucket/instance", "s3://bucket/plan")
        assert s3.SECRET not in said + str(first)
        assert in_logs(cluster, s3.SECRET) == []

        entrypoint = yaml.safe_load((CHECKOUT / "deploy/rayjob.yaml").read_text())["spec"]["entrypoint"]
        real = {"s3://BUCKET/instance": instance, "s3://BUCKET/plan": out}
        words = [real.get(word, word) for word in shlex.split(entrypoint)[1:]]
        ran = cluster.run_on_head([*POPRAY, *words, "--max-subproblems=3", "--json"], check=True)
    resumed = json.loads(ran.stdout)
    assert resumed["notes"] == []
    assert resumed["subproblems"] >= 3
    assert resumed["start_cost"] == pytest.approx(first["start_cost"])
