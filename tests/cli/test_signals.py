"""The real command, stopped by real signals."""

import json
import signal
import subprocess
import sys
import time

import pytest

import popray
from popray.cdn.warmup import ensure_compiled
from tests.workers.isolation import OFFLINE

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    ensure_compiled()
    folder = tmp_path_factory.mktemp("signals") / "instance"
    popray.write_instance(popray.generate(60, seed=1, periods=10, requests_per_server=20), folder)
    return folder


def start(folder, out, *flags):
    command = [sys.executable, "-m", "popray", "solve", folder, "--out", out, "--json", "--workers=1", *flags]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def wait_for(path, process):
    while not path.exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_the_search_saves_the_plan_and_the_run_resumes(folder, tmp_path, cli, number):
    process = start(folder, tmp_path / "run", "--time-limit", "600")
    wait_for(tmp_path / "run/checkpoint.npz", process)
    process.send_signal(number)
    out, err = process.communicate()
    assert (process.returncode, json.loads(out)["stop"], "Traceback" in err) == (130, "interrupted", False)
    assert popray.check(folder, tmp_path / "run").valid
    resumed = cli("solve --resume --workers 1 --max-subproblems 3 --json --out run", folder)
    assert (resumed.status, resumed.json["start_cost"]) == (0, pytest.approx(json.loads(out)["start_cost"]))


@pytest.mark.parametrize("line", ["servers", "constructing"])
def test_ctrl_c_before_the_search_leaves_a_valid_plan_or_nothing(folder, tmp_path, line):
    process = start(folder, tmp_path / "run", "--time-limit", "600")
    while line not in (said := process.stderr.readline()):
        assert said
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert not (tmp_path / "run").exists() or popray.check(folder, tmp_path / "run").valid


def test_a_folder_with_only_a_checkpoint_is_resumed_and_never_silently_replaced(folder, tmp_path, cli):
    process = start(folder, tmp_path / "run", "--time-limit", "600")
    wait_for(tmp_path / "run/checkpoint.npz", process)
    process.kill()
    process.communicate()
    refused = cli("solve --workers 1 --out run", folder)
    assert (refused.status, "--resume" in refused.err) == (2, True)
    assert cli("solve --resume --workers 1 --max-subproblems 2 --out run", folder).status == 0
    assert popray.check(folder, tmp_path / "run").valid


def test_resume_with_no_checkpoint_begins_afresh_and_says_so(cli, cities):
    ran = cli("solve cities --resume --workers 1 --out run")
    assert (ran.status, "began afresh" in ran.err) == (0, True)
    assert cli("solve cities --resume").status == 2


def test_a_driver_killed_at_random_moments_resumes_and_leaves_no_process(folder):
    flags = ["--kills", "2", "--earliest", "3", "--latest", "9", "--subproblems", "4"]
    command = [OFFLINE, sys.executable, "-m", "tests.cli.kills", folder, *flags]
    done = subprocess.run(command, capture_output=True, text=True, cwd=OFFLINE.parent.parent)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 kills" in done.stdout


def test_resume_does_not_replace_a_plan_that_has_no_checkpoint(cli, cities):
    assert cli("solve cities --method lru --out run").status == 0
    assert cli("solve cities --resume --workers 1 --out run").status == 2


def test_a_method_without_a_search_refuses_a_start(cli, cities, from_rio):
    ran = cli("solve cities --method hnh --start from-rio --out run")
    assert (ran.status, "builds its own plan" in ran.err) == (2, True)
