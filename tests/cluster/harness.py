"""A real Ray cluster on one computer: a head, worker nodes and a client, on a bridge with no way out.

The bridge is in a namespace too, so nothing is named or changed on the computer itself, and any number
of clusters can run at once. All machines share the Python installation and the kernel cache.
Ray's own processes cannot import an editable popray, so it has to be shipped to them; the commands that
`run_on_...` and `popen_on_...` start import this checkout.
"""

import itertools
import os
import secrets
import shutil
import site
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.cluster.machines import Machine

CHECKOUT = Path(__file__).resolve().parents[2]
NETWORK = "198.51.100"  # a range kept for documentation
HOSTS = {"head": 1, "client": 2} | {f"node{number}": 10 + number for number in range(100)}
RAY_START = [
    *("-m", "ray.scripts.scripts", "start", "--disable-usage-stats"),
    *("--object-store-memory=100000000", "--num-gpus=0"),
    '--resources={"TPU": 0}',  # looking for TPUs can ask Google's metadata service
]


class Cluster:
    head_ip, client_ip = f"{NETWORK}.{HOSTS['head']}", f"{NETWORK}.{HOSTS['client']}"
    gcs_address, jobs_url = f"{head_ip}:6379", f"http://{head_ip}:8265"

    def __init__(self, python=sys.executable, env=None):
        """The nodes run Ray in `python`, with `env` added to their variables."""
        self._python, self._node_env = python, env or {}
        self.token = secrets.token_hex(32)
        self._root = Path(tempfile.mkdtemp(prefix="pc", dir="/tmp"))  # short, for Ray's sockets
        self.client_folder = self._root / "client"  # the client's working folder, which no node can read
        self.local_folder = self._root / "local"  # where each machine finds its own disk
        self.nodes = []  # the living worker nodes
        self._machines, self._numbers = [], itertools.count()

    def start(self):
        self.start_head()
        self.restore()

    def start_head(self, *flags):
        self._start_network()
        self.client = self._machine("client")
        self._start_ray(
            self.head, "--head", "--num-cpus=0", "--port=6379", f"--dashboard-host={self.head_ip}", *flags
        )

    def _start_network(self):
        for folder in (self.client_folder, self.local_folder):
            folder.mkdir()
        hosts = [f"{NETWORK}.{number} {name}\n" for name, number in HOSTS.items()]
        (self._root / "hosts").write_text("".join(["127.0.0.1 localhost\n", *hosts]))
        (self._root / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        self._switch = Machine("switch")
        self._machines.append(self._switch)
        self._switch.ip("link add name bridge0 type bridge", "link set dev bridge0 up")
        self.head = self._machine("head")

    def close(self):
        for machine in reversed(self._machines):
            machine.destroy()
        shutil.rmtree(self._root, ignore_errors=True)

    def run_on_head(self, argv, env=None, **options):
        """Output is captured as text. `env` adds to the machine's variables, and None removes one."""
        return self.head.run(argv, _with_popray(env), **options)

    def run_on_client(self, argv, env=None, **options):
        """As `run_on_head`. The client has the token too, in RAY_AUTH_TOKEN."""
        return self.client.run(argv, _with_popray(env), **options)

    def popen_on_head(self, argv, env=None, **options):
        return self.head.popen(argv, _with_popray(env), **options)

    def popen_on_client(self, argv, env=None, **options):
        return self.client.popen(argv, _with_popray(env), **options)

    def disk_of(self, machine):
        """Where the test finds what `machine` has in `local_folder`: its home, temporary files and logs."""
        return self._root / "disks" / machine.name

    def kill_node(self, index):
        """Pull the plug of `nodes[index]`: it does not even get to close its connections."""
        node = self.nodes.pop(index)
        self._switch.ip(f"link set dev {node.name} down")
        node.destroy()

    def add_node(self):
        """A worker node with one CPU and a host name that no other has had."""
        node = self._machine(f"node{next(self._numbers)}")
        self._start_ray(node, f"--address={self.gcs_address}", "--num-cpus=1")
        self.nodes.append(node)
        return node

    def restore(self):
        """Back to two worker nodes."""
        while len(self.nodes) > 2:
            self.kill_node(-1)
        with ThreadPoolExecutor() as threads:
            list(threads.map(lambda _: self.add_node(), range(2 - len(self.nodes))))

    def _start_ray(self, machine, *flags):
        # Into a file: Ray's servers would hold a pipe open.
        with (self.disk_of(machine) / "start.log").open("w+") as log:
            words = [self._python, *RAY_START, f"--node-ip-address={NETWORK}.{HOSTS[machine.name]}", *flags]
            status = machine.run(words, stdout=log, stderr=log).returncode
            log.seek(0)
            assert status == 0, f"Ray did not start on {machine.name}:\n{log.read()}"

    def _machine(self, name):
        disk, is_node = self._root / "disks" / name, name != "client"
        disk.mkdir(parents=True)
        # A head that finds this file believes that it knows its cloud, and asks nobody.
        (disk / "ray_bootstrap_config.yaml").write_text("{}\n")
        hidden = [disk.parent, "/dev/shm", *[self.client_folder] * is_node]
        editable = Path(sysconfig.get_path("purelib")).glob("*popray*.pth") if is_node else ()
        mounts = [
            ("--bind", disk, self.local_folder),
            *(("--bind", self._root / file, f"/etc/{file}") for file in ("hosts", "nsswitch.conf")),
            *(("--bind", os.devnull, file) for file in editable),
            *(("-t", "tmpfs", "none", folder) for folder in hidden),
        ]
        cwd = self.local_folder if is_node else self.client_folder
        machine = Machine(name, mounts=mounts, env=self._environment(is_node), cwd=cwd)
        self._machines.append(machine)
        self._switch.ip(
            f"link add name {name} type veth peer name eth0 netns {machine.pid}",
            f"link set dev {name} master bridge0 up",
        )
        machine.ip(f"address add {NETWORK}.{HOSTS[name]}/24 dev eth0", "link set dev eth0 up")
        return machine

    def _environment(self, is_node):
        python = self._python if is_node else sys.executable
        return {
            "PATH": os.pathsep.join([str(Path(python).parent), os.environ["PATH"]]),
            "LANG": "C.UTF-8",
            "HOME": self.local_folder,
            "TMPDIR": self.local_folder,
            "PYTHONUSERBASE": site.getuserbase(),
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache",
            "POPRAY_CACHE_DIR": os.environ.get("POPRAY_CACHE_DIR"),
            "POPRAY_TEST_NETWORK": "bridge",
            "AWS_EC2_METADATA_DISABLED": "true",  # or Arrow's S3 client may ask a metadata address
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": self.token,
            "RAY_USAGE_STATS_ENABLED": 0,
            "RAY_USAGE_STATS_REPORT_URL": "off",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": int(is_node),  # with 0, a node refuses to join a head
            # These spare the few cores that all the machines share.
            "RAY_enable_metrics_collection": 0,
            "RAY_memory_monitor_refresh_ms": 0,
            "RAY_worker_niceness": 0,
            # So that the next test does not find a killed node still listed.
            "RAY_health_check_period_ms": 1000,
            "RAY_health_check_timeout_ms": 4000,
            "RAY_health_check_failure_threshold": 3,
            **(self._node_env if is_node else {}),
        }


def _with_popray(env):
    return {"PYTHONPATH": CHECKOUT, **(env or {})}
