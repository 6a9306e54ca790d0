import json
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import popray
from tests.cluster.harness import CHECKOUT
from tests.guide import TOUR

SCENARIO = [sys.executable, Path(__file__).with_name("scenarios.py")]
INSTANCE = CHECKOUT / "instances/disk-20"
SETTINGS = {"max_subproblems": 24, "r": 3, "seed": 5}
OLD_RAY = """
import sys
if "popray.workers.hosted.host" in sys.orig_argv:
    import ray
    ray.__version__ = "2.9.0"
"""


def eventually(look):
    """What `look` finds. The limit only keeps a broken run from hanging the suite."""
    for _ in range(1800):
        if found := look():
            return found
        time.sleep(0.1)
    raise AssertionError("it never happened")


def test_a_users_modules_reach_nodes_that_lack_them(cluster):
    folder = cluster.disk_of(cluster.head) / "project"
    (folder / "lab").mkdir(parents=True)
    (folder / "guide.py").write_text(TOUR.partition("\ncities = ")[0])
    (folder / "lab/__init__.py").write_text(
        "import numpy, guide\ndef make(): return guide.Tour(numpy.random.default_rng(1).random((100, 2)))"
    )
    command = "cd project && $0 -m popray optimise lab:make --address auto --max-subproblems 4 --out o"
    ran = cluster.run_on_head(["sh", "-c", command, sys.executable])
    assert ran.returncode == 0, ran.stderr
    workers = pq.read_table(folder / "o/trace.parquet")["worker"].to_pylist()[1:-1]
    assert {worker.partition(":")[0] for worker in workers} <= {node.name for node in cluster.nodes}


def actors_on(node):
    with suppress(psutil.NoSuchProcess):
        return [process for process in node.processes() if process.name().startswith("ray::Worker")]
    return actors_on(node)


def lose_a_node(cluster, words, meanwhile):
    """Runs a troubled command, in which one node is replaced. Gives its output and `meanwhile`'s answer."""
    popray.solve(INSTANCE, workers=1, max_subproblems=0)  # so that no node has to compile

    def doomed():
        assert run.poll() is None, run.stdout.read()
        return [node for node in cluster.nodes if (cluster.disk_of(node) / "doomed").exists()]

    run = cluster.popen_on_head(
        [*SCENARIO, "troubled", *words], stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    try:
        (victim,) = eventually(doomed)
        cluster.kill_node(cluster.nodes.index(victim))
        cluster.add_node()
        answer = meanwhile()
        said = run.communicate(timeout=180)[0]
    finally:
        run.kill()
        cluster.restore()
    assert run.returncode == 0, said
    return said, answer


def assert_same(plan, other):
    assert plan.placement.to_pylist() == other.placement.to_pylist()
    assert plan.deliveries.to_pylist() == other.deliveries.to_pylist()


def test_a_run_that_loses_actors_and_a_node_and_gains_a_node_ends_as_if_undisturbed(cluster):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SETTINGS.items()]
    words = ["solve", INSTANCE, "--address=auto", "--deterministic", "--out=troubled", *flags]
    names = [node.name for node in cluster.nodes]
    said, undisturbed = lose_a_node(
        cluster, words, lambda: popray.solve(INSTANCE, workers=1, deterministic=True, **SETTINGS)
    )

    folder = cluster.disk_of(cluster.head) / "troubled"
    plan = popray.read_plan(folder)
    assert popray.check(INSTANCE, plan).valid
    assert undisturbed.cost < undisturbed.start_cost
    assert_same(plan, undisturbed)

    rows = [row for row in pq.read_table(folder / "trace.parquet").to_pylist() if row["worker"]]
    lost = [row["worker"] for row in rows if row["event"] == "lost" and row["worker"] != "nobody"]
    assert len(lost) == len(set(lost)) == 3
    solvers = {row["worker"].partition(":")[0] for row in rows if row["event"] != "lost"}
    assert solvers == {*names, cluster.nodes[-1].name}
    assert cluster.token not in said + (folder / "summary.json").read_text()
    eventually(lambda: not any(map(actors_on, cluster.nodes)))


def test_an_experiment_that_loses_a_node_gives_every_seed_the_plan_that_it_gets_alone(cluster):
    seeds, flags = range(1, 7), ["--seeds=1-6", "--max-subproblems=6", "--r=3", "--out=many"]
    solve = partial(popray.solve, INSTANCE, workers=1, deterministic=True, max_subproblems=6, r=3)
    words = ["experiment", INSTANCE, "--address=auto", *flags]
    _, alone = lose_a_node(cluster, words, lambda: [solve(seed=seed) for seed in seeds])

    folder = cluster.disk_of(cluster.head) / "many"
    rows = pyarrow.csv.read_csv(folder / "runs.csv").to_pylist()
    assert [(row["seed"], row["status"]) for row in rows] == [(seed, "done") for seed in seeds]
    assert len({result.cost for result in alone}) > 1
    for row, result in zip(rows, alone, strict=True):
        plan = popray.read_plan(folder / row["folder"])
        checked = popray.check(INSTANCE, plan)
        assert (checked.valid, checked.cost) == (True, pytest.approx(row["cost"]))
        assert_same(plan, result)


def refusals(run, cases):
    done = run([*SCENARIO, "refusals", json.dumps(cases)], check=True)
    assert done.stderr == ""
    return json.loads(done.stdout)


def test_a_node_that_cannot_join_is_told_why_and_what_to_do(cluster, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(OLD_RAY)
    cases = {
        "closed port": (f"{cluster.head_ip}:9", {}),
        "dashboard": (cluster.jobs_url.removeprefix("http://"), {}),
        "no token": (cluster.gcs_address, {"RAY_AUTH_TOKEN": None}),
        "wrong token": (cluster.gcs_address, {"RAY_AUTH_TOKEN": "not-the-token"}),
    }
    told = refusals(cluster.run_on_head, cases)
    assert "No Ray cluster answers" in told["closed port"]
    assert "is a web server" in told["dashboard"]
    assert "ray get-auth-token" in told["no token"]
    assert "ray get-auth-token" in told["wrong token"]
    assert "not-the-token" not in told["wrong token"]

    def run_with_old_ray(argv, **options):
        return cluster.run_on_head(argv, {"PYTHONPATH": f"{tmp_path}:{CHECKOUT}"}, **options)

    assert "but this is Ray 2.9.0" in refusals(run_with_old_ray, {"old": ("auto", {})})["old"]


def test_a_machine_outside_the_cluster_is_told_so(cluster):
    told = refusals(cluster.run_on_client, {"auto": ("auto", {}), "named": (cluster.gcs_address, {})})
    assert "No Ray cluster was found" in told["auto"]
    assert "popray submit" in told["named"]
