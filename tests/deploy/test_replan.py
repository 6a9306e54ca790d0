"""deploy/replan.sh, as cron would run it."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.samples.drifting_log import drifting_log
from popray import read_instance
from tests.deploy.test_files import DEPLOY
from tests.replaying.logs import saved

pytestmark = pytest.mark.skipif(shutil.which("flock") is None, reason="the script needs flock")


def test_each_turn_starts_from_the_last_and_a_failed_one_changes_nothing(tmp_path):
    log, state = saved(drifting_log(days=0.5, contents_per_day=40), tmp_path), tmp_path / "the state"

    def turn(*words, prefix=()):
        command = [*prefix, DEPLOY / "replan.sh", state, *words, "--disk", "30"]
        popray = str(Path(sys.executable).with_name("popray"))
        return subprocess.run(command, env=os.environ | {"POPRAY": popray}, capture_output=True, text=True)

    def replicas(*actions):
        with (state / "current/actions/changes.csv").open() as file:
            return {
                (row["server"], row["content"]) for row in csv.DictReader(file) if row["action"] in actions
            }

    assert turn(log, "--until", "2026-03-02T11:00:00Z").returncode == 0
    first = replicas("push", "keep")
    assert first
    assert not replicas("hold", "drop")

    assert turn(tmp_path / "missing.log").returncode == 2
    assert "still running" in turn(log, prefix=["flock", state / "lock"]).stderr
    assert replicas("push", "keep") == first

    assert turn(log).returncode == 0
    assert replicas("hold", "drop") == first
    assert len(replicas("hold")) > len(replicas("push", "keep"))

    assert turn(log, "--horizon", "2h").returncode == 0
    assert read_instance(state / "current/instance").periods == 4  # with the first and the last
