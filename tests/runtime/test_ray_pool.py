import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.runtime.isolation import HERE, needs_isolation, run_offline

pytestmark = pytest.mark.skipif(os.name != "posix", reason="a private Ray needs Linux or macOS")

SCENARIO = [sys.executable, HERE / "scenarios.py"]
SUMS = [size * (size - 1) // 2 for size in (2_500_000, 1, 30_000, 5, 200, 3)]


def play(folder, *arguments, **options):
    seen = run_offline([*SCENARIO, *arguments], folder, **options)
    seen.assert_clean()
    assert seen.stderr == ""
    return json.loads(seen.stdout)


@pytest.fixture(scope="module")
def life(tmp_path_factory):
    # Settings meant for another cluster must not steer ours.
    env = {"RAY_ADDRESS": "auto", "RAY_AUTH_MODE": "disabled", "XDG_CACHE_HOME": ""}
    return play(tmp_path_factory.mktemp("life"), "whole_life", env=env)


def test_the_driver_works_until_actors_take_over(life):
    assert life["first_worker"] == "driver"
    assert len(life["workers"]) == 2
    assert "driver" not in life["workers"]


def test_actors_get_writable_copies_and_draw_the_same_random_numbers(life):
    assert life["sums"] == SUMS
    assert life["same_draw"]


def test_errors_come_back_as_outcomes(life):
    assert "ZeroDivisionError" in life["errors"][0]
    assert "cannot pickle 'generator'" in life["errors"][1]


def test_a_dead_actor_loses_its_job_and_is_replaced(life):
    assert life["death"] == [True, 1]
    assert [seen["prepared"] for seen in life["surroundings"]] == ["1", "1"]


def test_actors_have_one_thread_a_token_and_the_drivers_folders(life):
    seen = life["surroundings"][0]
    assert seen["threads"] == [1, 1]
    assert seen["token"]
    assert (seen["home"], seen["cache"]) == (life["home"], life["home"] + "/.cache")


def test_the_callers_process_is_left_as_it_was(life):
    assert life["untouched"]


def test_pools_interrupted_during_start_up_leave_nothing_and_the_next_one_works(tmp_path):
    assert play(tmp_path, "closed_at_any_moment")["sums"] == SUMS


@pytest.mark.parametrize("moment", ["starting", "working"])
def test_a_killed_driver_takes_everything_with_it(tmp_path, moment):
    seen = run_offline([*SCENARIO, "killed", moment], tmp_path, grace=30)
    assert (seen.status, seen.processes_left, seen.files_left) == (128 + signal.SIGKILL, [], [])


@pytest.mark.parametrize(
    ("how", "cause", "lost"),
    [("import", "this Ray is broken", []), ("prepare", "ZeroDivisionError", []), ("crash", "-9", [True])],
)
def test_without_ray_the_run_goes_on_after_one_warning(tmp_path, how, cause, lost):
    if how == "import":
        (tmp_path / "ray.py").write_text("raise ImportError('this Ray is broken')")
    facts = play(tmp_path, "failing", how, env={"PYTHONPATH": tmp_path})
    (warning,) = facts["warnings"]
    assert warning.startswith("PoprayWarning")
    assert cause in warning
    assert (facts["lost"], facts["then"]) == (lost, ["driver", 10])


def test_two_processes_at_once_with_a_long_tmpdir(tmp_path):
    long = tmp_path / ("long name " * 12)
    long.mkdir()
    both = ["sh", "-c", '"$@" & "$@" && wait $!', "sh", *SCENARIO, "plain"]
    seen = run_offline(both, tmp_path, env={"TMPDIR": long, "PYTHONUNBUFFERED": ""})
    seen.assert_clean()
    runs = [json.loads(line) for line in seen.stdout.splitlines()]
    assert [run["sums"] for run in runs] == [SUMS, SUMS]
    assert not any(Path(run["folder"]).exists() for run in runs)
    assert not any(long.iterdir())


@needs_isolation
@pytest.mark.parametrize("user", [0, 65534], ids=["root", "nobody"])
def test_a_tiny_dev_shm_is_enough(tmp_path, user):
    # Through env, because setpriv itself still has root's right to reach the program that it starts.
    become = ["setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups", "env"]
    probe = [*become, sys.executable, "-c", f"import popray; open({str(SCENARIO[1])!r})"]
    if subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("this user cannot read this Python or this checkout")
    set_up = 'mount -t tmpfs -o size=1m none /dev/shm && chmod 777 "$TMPDIR" && exec "$@"'
    command = ["unshare", "--mount", "sh", "-c", set_up, "sh", *become, *SCENARIO, "plain"]
    seen = run_offline(command, tmp_path)
    seen.assert_clean()
    assert json.loads(seen.stdout)["sums"] == SUMS


def test_a_callers_session_with_too_few_cores_is_used_and_left_open(tmp_path):
    seen = run_offline([*SCENARIO, "callers_session"], tmp_path, grace=10)
    assert seen.status == 0, seen.stderr
    facts = json.loads(seen.stdout.splitlines()[-1])
    assert facts == {"sums": SUMS, "workers": 1, "same_session": True, "core_is_free": True}
