"""deploy/slurm.sh on a real Slurm: a controller and two nodes, on a bridge with no way out."""

import json
import os
import re

import pytest

import popray
from tests.cluster.harness import CHECKOUT, Cluster
from tests.trials.servers import eventually, require

SETTINGS = """
ClusterName=trial
SlurmctldHost=head
SlurmUser=root
AuthInfo=socket={local}/munge.socket,cred_expire=5
StateSaveLocation={local}/state
SlurmdSpoolDir={local}/spool
SlurmctldPidFile={local}/slurmctld.pid
SlurmdPidFile={local}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
SlurmdTimeout=15
MinJobAge=3600
NodeName=node[0-1] CPUs=2 RealMemory=4000
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
PartitionName=all Nodes=ALL Default=YES State=UP GraceTime=120 PriorityTier=1
PartitionName=urgent Nodes=ALL State=UP PriorityTier=2
"""


class Slurm(Cluster):
    def start(self):
        self._start_network()
        self.shared, self._servers = self._root / "shared", []
        self.shared.mkdir()
        (self.shared / "slurm.conf").write_text(SETTINGS.format(local=self.local_folder))
        (self.shared / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # v2 needs systemd
        (key := self.shared / "munge.key").write_bytes(os.urandom(64))
        self.settings = {"SLURM_CONF": self.shared / "slurm.conf", "PYTHONPATH": CHECKOUT}
        self.nodes = [self._machine("node0"), self._machine("node1")]
        for machine in self.head, *self.nodes:
            files = [f"--{name}-file={self.local_folder}/munge.{name}" for name in ("pid", "log", "seed")]
            socket = f"--socket={self.local_folder}/munge.socket"
            machine.run(["munged", "--force", f"--key-file={key}", socket, *files], check=True)
            (self.disk_of(machine) / "spool").mkdir()
            with (self.shared / f"{machine.name}.log").open("w") as log:
                server = "slurmctld" if machine is self.head else "slurmd"
                self._servers.append(machine.popen([server, "-D"], self.settings, stdout=log, stderr=log))
        eventually(lambda: self.ask("sinfo", "--noheader", "--format=%D %t").split() == ["2", "idle"], 60)

    def close(self):
        super().close()
        for server in self._servers:
            server.wait()

    def ask(self, *words, **environment):
        return self.head.run(words, self.settings | environment, cwd=self.shared).stdout

    def submit(self, line, *flags, **environment):
        words = (
            "sbatch",
            "--parsable",
            "--nodes=2",
            "--open-mode=append",
            *flags,
            CHECKOUT / "deploy/slurm.sh",
        )
        return self.ask(*words, *line.split(), **environment).strip()

    def output(self, job):
        path = self.shared / f"slurm-{job}.out"
        return path.read_text() if path.exists() else ""

    def ended(self, job):
        """Its exit status, once it has one."""

        def status():
            shown = self.ask("scontrol", "show", "job", job)
            return re.search(
                r"JobState=(?:COMPLETED|FAILED|TIMEOUT|NODE_FAIL|PREEMPTED).*ExitCode=(\d+:\d+)", shown, re.S
            )

        return eventually(status)[1]

    def wait_for_workers(self, job, count):
        def are_busy():
            assert "error:" not in self.output(job), self.output(job)
            return re.search(rf"busy \d+/{count}", self.output(job))

        eventually(are_busy)

    def summary(self, name):
        return json.loads((self.shared / name / "summary.json").read_text())


@pytest.fixture(scope="module")
def slurm():
    require("slurmctld", "slurmd", "munged")
    popray.solve(CHECKOUT / "instances/disk-20", workers=1, max_subproblems=0)  # so that no node compiles
    slurm = Slurm()
    try:
        slurm.start()
        popray.write_instance(popray.generate(40, periods=8), slurm.shared / "day")
        yield slurm
    finally:
        slurm.close()


def test_an_experiment_runs_whatever_the_length_of_tmpdir(slurm):
    (long := slurm.shared / ("tmp" * 20)).mkdir()
    job = slurm.submit("experiment day --seeds 1-3 --max-subproblems 2 --out study", TMPDIR=long)
    assert slurm.ended(job) == "0:0", slurm.output(job)
    assert popray.check(slurm.shared / "day", slurm.shared / "study/best/day").valid


def test_a_run_saves_before_its_wall_time_and_goes_on_when_requeued(slurm):
    job = slurm.submit("day --time-limit 3600 --workers 3 --out long", "--time=2", "--signal=B:TERM@50")
    assert slurm.ended(job) == "130:0", slurm.output(job)
    first = slurm.summary("long")
    assert first["stop"] == "interrupted"

    slurm.ask("scontrol", "requeue", job)
    eventually(lambda: int(re.findall(r"solved (\d+)", slurm.output(job))[-1]) > first["subproblems"])
    slurm.ask("scancel", "--batch", "--signal=TERM", job)
    assert slurm.ended(job) == "130:0", slurm.output(job)
    second = slurm.summary("long")
    assert second["subproblems"] > first["subproblems"] > 0
    assert second["cost"] <= first["cost"]


def test_a_preempted_run_saves_at_the_start_of_its_grace_time(slurm):
    job = slurm.submit("day --time-limit 3600 --workers 3 --out preempted", "--time=60")
    slurm.wait_for_workers(job, 3)
    slurm.ask("sbatch", "--partition=urgent", "--nodes=2", "--exclusive", "--wrap=true")
    eventually(lambda: (slurm.shared / "preempted/summary.json").exists(), 60)
    assert slurm.summary("preempted")["stop"] == "interrupted"
    slurm.ended(job)


def test_a_lost_node_costs_only_its_subproblems(slurm):
    job = slurm.submit("day --time-limit 80 --workers 3 --out plan")
    slurm.wait_for_workers(job, 3)  # the first node has room for one
    slurm.kill_node(1)
    eventually(lambda: "down" in slurm.ask("sinfo", "--noheader", "--nodes=node1", "--format=%t"))
    assert slurm.ended(job) == "0:0", slurm.output(job)
    assert slurm.summary("plan")["stop"] == "time_limit"
    assert popray.check(slurm.shared / "day", slurm.shared / "plan").valid
