import json
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pyarrow.parquet as pq

import popray
from tests.cluster.harness import CHECKOUT

SCENARIO = [sys.executable, Path(__file__).with_name("scenarios.py")]
INSTANCE = CHECKOUT / "instances/disk-20"
SETTINGS = {"max_subproblems": 24, "r": 3, "seed": 5}
OLD_RAY = """
import sys
if "popray.runtime.hosted.host" in sys.orig_argv:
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


def actors_on(node):
    with suppress(psutil.NoSuchProcess):
        return [process for process in node.processes() if process.name().startswith("ray::Worker")]
    return actors_on(node)


def test_a_run_that_loses_actors_and_a_node_and_gains_a_node_ends_as_if_undisturbed(cluster):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SETTINGS.items()]
    words = ["solve", INSTANCE, "--address=auto", "--deterministic", "--out=troubled", *flags]
    popray.solve(INSTANCE, workers=1, max_subproblems=0)  # so that no node has to compile
    names = [node.name for node in cluster.nodes]

    def doomed():
        assert run.poll() is None, run.stdout.read()
        return [node for node in cluster.nodes if (cluster.disk_of(node) / "doomed").exists()]

    run = cluster.popen_on_head(
        [*SCENARIO, "troubled", *words], stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    try:
        (victim,) = eventually(doomed)
        cluster.kill_node(cluster.nodes.index(victim))
        newcomer = cluster.add_node()
        undisturbed = popray.solve(INSTANCE, workers=1, deterministic=True, **SETTINGS)
        said = run.communicate(timeout=180)[0]
    finally:
        run.kill()
        cluster.restore()
    assert run.returncode == 0, said

    folder = cluster.disk_of(cluster.head) / "troubled"
    plan = popray.read_plan(folder)
    assert popray.check(INSTANCE, plan).valid
    assert undisturbed.cost < undisturbed.start_cost
    assert plan.placement.to_pylist() == undisturbed.placement.to_pylist()
    assert plan.deliveries.to_pylist() == undisturbed.deliveries.to_pylist()

    rows = [row for row in pq.read_table(folder / "trace.parquet").to_pylist() if row["worker"]]
    lost = [row["worker"] for row in rows if row["event"] == "lost" and row["worker"] != "nobody"]
    assert len(lost) == len(set(lost)) == 3
    solvers = {row["worker"].partition(":")[0] for row in rows if row["event"] != "lost"}
    assert solvers == {*names, newcomer.name}
    assert cluster.token not in said + (folder / "summary.json").read_text()
    eventually(lambda: not any(map(actors_on, cluster.nodes)))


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
