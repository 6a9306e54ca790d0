import os
import time
from pathlib import Path

import pytest

from popray.common import compiled, precompiling


def note_process():
    Path(os.environ["POPRAY_CACHE_DIR"], f"ran-in-{os.getpid()}").touch()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("POPRAY_CACHE_DIR", str(tmp_path))
    compiled.cache_folder.cache_clear()
    yield tmp_path
    compiled.cache_folder.cache_clear()


def test_a_helper_shares_the_first_compiling_and_the_second_time_nothing_runs(cache, monkeypatch):
    monkeypatch.setattr(precompiling, "usable_cores", lambda: 2)
    notices = []

    def wait_for_the_helper():
        deadline = time.monotonic() + 60
        while not list(cache.glob("ran-in-*")) and time.monotonic() < deadline:
            time.sleep(0.05)

    for _ in range(2):
        exercises = [wait_for_the_helper, note_process]
        precompiling.compile_once("tests.common.test_precompiling", exercises, lambda: notices.append(1))
    assert len(list(cache.glob("ran-in-*"))) == 2
    assert len(notices) == 1


def test_a_helper_that_cannot_start_costs_only_time(cache, monkeypatch):
    monkeypatch.setattr(precompiling, "usable_cores", lambda: 2)  # with one, no helper would be tried
    monkeypatch.setattr(precompiling.sys, "executable", str(cache / "no-python"))
    precompiling.compile_once("tests.common.test_precompiling", [lambda: None, note_process], lambda: None)
    assert [path.name for path in cache.glob("ran-in-*")] == [f"ran-in-{os.getpid()}"]
