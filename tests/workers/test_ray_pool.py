import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.workers.isolation import HERE, can_isolate, run_offline

pytestmark = pytest.mark.skipif(os.name != "posix", reason="a private Ray needs Linux or macOS")

SCENARIO = [sys.executable, HERE / "scenarios.py"]
SUMS = [size * (size - 1) // 2 for size in (2_500_000, 1, 30_000, 5, 200, 3)]


def play(folder, *arguments, **options):
    seen = run_offline([*SCENARIO, *arguments], folder, **options)
    seen.assert_clean()
    assert seen.stderr == ""
    return json.loads(seen.stdout)


@pytest.fixture(scope="module", autouse=True)
def living(tmp_path_factory):
    """The longest scenario mostly waits for a frozen actor, so it runs beside the others."""
    folder = tmp_path_factory.mktemp("life")
    long = folder / ("long name " * 12)
    long.mkdir()
    # Settings meant for another cluster must not steer ours.
    env = {"RAY_ADDRESS": "auto", "RAY_AUTH_MODE": "disabled", "XDG_CACHE_HOME": "", "TMPDIR": long}
    tiny_shm = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs -o size=1m none /dev/shm && exec "$@"',
        "sh",
    ]
    with ThreadPoolExecutor() as threads:
        yield (
            long,
            threads.submit(play, folder, "whole_life", folder, env=env, wrappers=tiny_shm * can_isolate()),
        )


@pytest.fixture
def life(living):
    return living[1].result()


@pytest.mark.parametrize("moment", ["starting", "working"])
def test_a_killed_driver_takes_everything_with_it(tmp_path, moment):
    seen = run_offline([*SCENARIO, "killed", moment], tmp_path, grace=30)
    assert (seen.status, seen.processes_left, seen.files_left) == (128 + signal.SIGKILL, [], [])


@pytest.mark.parametrize(
    ("scenario", "cause", "lost"),
    [
        ("failing import", "this Ray is broken", []),
        ("failing prepare", "ZeroDivisionError", []),
        ("interrupted_then_crashing", "-9", [True]),
    ],
)
def test_without_ray_the_run_goes_on_after_one_warning(tmp_path, scenario, cause, lost):
    if scenario == "failing import":
        (tmp_path / "ray.py").write_text("raise ImportError('this Ray is broken')")
    facts = play(tmp_path, *scenario.split(), env={"PYTHONPATH": f"{tmp_path}:{HERE.parents[1]}"})
    (warning,) = facts["warnings"]
    assert warning.startswith("PoprayWarning")
    assert cause in warning
    assert (facts["lost"], facts["then"]) == (lost, ["driver", 10])


def test_a_callers_session_with_too_few_cores_is_used_and_left_open(tmp_path):
    seen = run_offline([*SCENARIO, "callers_session"], tmp_path, grace=10)
    assert seen.status == 0, seen.stderr
    facts = json.loads(seen.stdout.splitlines()[-1])
    assert facts == {"sums": SUMS, "workers": 1, "same_session": True, "core_is_free": True}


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


def test_a_frozen_actor_is_killed_and_loses_its_job_but_a_longer_job_is_left_alone(life):
    assert life["freezing"] == [True, "outlasted"]


def test_a_tmpdir_too_long_for_sockets_gives_way_to_one_that_is_removed(life, living):
    assert not Path(life["surroundings"][0]["folder"]).exists()
    assert not any(living[0].iterdir())
