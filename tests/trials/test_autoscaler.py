"""Ray's autoscaler, with its fake nodes: raylets that it starts and ends on the head's own machine."""

import json
import subprocess
from contextlib import suppress

import psutil
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import popray
from tests.cluster.harness import CHECKOUT, Cluster
from tests.trials.servers import POPRAY, eventually, require

INSTANCE = CHECKOUT / "instances/disk-20"
HEAD_ID = "f" * 51 + "00000"  # what the fake provider expects
MAX_NODES = 2
COMMANDS = "initialization setup head_setup worker_setup head_start_ray worker_start_ray"


def autoscaling_config():
    def node_type(cpus, most):
        resources = {"CPU": cpus, "object_store_memory": 100_000_000}
        return {"resources": resources, "node_config": {}, "min_workers": 0, "max_workers": most}

    return {
        "cluster_name": "trial",
        "max_workers": MAX_NODES,
        "idle_timeout_minutes": 0.2,
        "provider": {
            "type": "external",  # "fake_multinode" needs a file of defaults that Ray's wheel lacks
            "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
            "gcs_address": Cluster.gcs_address,
            "launch_multiple": True,
            "use_node_id_as_ip": True,
            "disable_node_updaters": True,
            "disable_launch_config_check": True,
        },
        "auth": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        **{f"{kind}_commands": [] for kind in COMMANDS.split()},
        "head_node_type": "ray.head.default",
        "available_node_types": {"ray.head.default": node_type(0, 0), "solver": node_type(1, MAX_NODES)},
    }


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    require()
    popray.solve(INSTANCE, workers=1, max_subproblems=0)  # so that no node has to compile
    config = tmp_path_factory.mktemp("autoscaler") / "config.yaml"
    config.write_text(json.dumps(autoscaling_config()))
    cluster = Cluster(
        env={
            "RAY_FAKE_CLUSTER": 1,
            "RAY_enable_autoscaler_v2": 1,
            "RAY_CLOUD_INSTANCE_ID": HEAD_ID,
            "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD_ID,
            "AUTOSCALER_UPDATE_INTERVAL_S": 1,
        }
    )
    try:
        cluster.start_head(f"--autoscaling-config={config}")
        yield cluster
    finally:
        cluster.close()


def worker_nodes(cluster):
    with suppress(psutil.NoSuchProcess):
        living = (process for process in cluster.head.processes() if process.status() != psutil.STATUS_ZOMBIE)
        return sum(process.name() == "raylet" for process in living) - 1
    return worker_nodes(cluster)


def grow_and_shrink(cluster, *words):
    """The command's output. The cluster has no worker node, and must get two and then lose them."""
    eventually(lambda: worker_nodes(cluster) == 0, 90)
    argv = ["timeout", "180", *POPRAY, *words, "--address=auto", "--r=3"]
    with cluster.popen_on_head(argv, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as run:
        eventually(lambda: worker_nodes(cluster) == MAX_NODES or run.poll() is not None)
        grown = worker_nodes(cluster)
        said = run.communicate()[0]
    assert (run.returncode, grown) == (0, MAX_NODES), said
    eventually(lambda: worker_nodes(cluster) == 0, 90)
    return said


def test_a_solve_gets_nodes_uses_them_and_lets_them_go(cluster):
    grow_and_shrink(cluster, "solve", INSTANCE, "--time-limit=45", "--out=plan")
    folder = cluster.disk_of(cluster.head) / "plan"
    assert popray.check(INSTANCE, folder).valid
    workers = {name for name in pq.read_table(folder / "trace.parquet")["worker"].to_pylist() if ":" in name}
    assert len(workers) == MAX_NODES  # a node has one CPU, and so one actor


def test_an_experiment_gets_nodes_uses_them_and_lets_them_go(cluster):
    said = grow_and_shrink(cluster, "experiment", INSTANCE, "--seeds=1-12", "--time-limit=3", "--out=many")
    assert f"{MAX_NODES} running" in said
    rows = pyarrow.csv.read_csv(cluster.disk_of(cluster.head) / "many/runs.csv").to_pylist()
    assert [row["status"] for row in rows] == ["done"] * 12
