import math
import os

import pytest

from popray.common import cores

V1 = "sys/fs/cgroup/cpu/"
V2 = "sys/fs/cgroup/"


@pytest.mark.parametrize(
    ("membership", "files", "quota"),
    [
        ("0::/", {V2 + "cpu.max": "max 100000"}, math.inf),
        ("0::/", {V2 + "cpu.max": "250000 100000"}, 2.5),
        ("0::/a/b", {V2 + "a/cpu.max": "200000 100000", V2 + "a/b/cpu.max": "400000 100000"}, 2),
        (
            "3:cpu,cpuacct:/docker/x",
            {V1 + "cpu.cfs_quota_us": "150000", V1 + "cpu.cfs_period_us": "50000"},
            3,
        ),
        ("3:cpu:/", {V1 + "cpu.cfs_quota_us": "-1", V1 + "cpu.cfs_period_us": "100000"}, math.inf),
        ("4:cpuset:/", {V1 + "cpu.cfs_quota_us": "100", V1 + "cpu.cfs_period_us": "100"}, math.inf),
    ],
)
def test_the_tightest_cgroup_quota_is_found(tmp_path, membership, files, quota):
    for name, text in {"proc/self/cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.cpu_quota(tmp_path) == quota


def test_a_system_without_cgroups_has_no_quota(tmp_path):
    assert cores.cpu_quota(tmp_path) == math.inf


@pytest.mark.parametrize(("quota", "usable"), [(math.inf, 4), (2.5, 2), (0.3, 1), (9, 4)])
def test_affinity_and_quota_both_bind(monkeypatch, quota, usable):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2, 4, 6}, raising=False)
    monkeypatch.setattr(cores, "cpu_quota", lambda: quota)
    assert cores.usable_cores() == usable


def test_a_system_without_affinity_uses_every_core(monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 6)
    monkeypatch.setattr(cores, "cpu_quota", lambda: math.inf)
    assert cores.usable_cores() == 6
