"""Isolated jobs: whatever an optimiser does, its worker and the driver go on."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing

import psutil
import pytest

from popray.popmusic.pool import Job
from popray.workers import children
from popray.workers.in_process import InProcessPool


def call(function, *_):
    return function()


def outcome_of(pool, function):
    pool.submit(Job(call, function, isolated=True))
    while not (outcomes := pool.collect(1.0)):
        pass
    return outcomes[0]


def has_ended(pid):
    for _ in range(600):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


@pytest.fixture
def pool():
    with closing(InProcessPool(2)) as opened:
        yield opened


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda: ctypes.string_at(0), "signal 11, Segmentation fault (File "),
        (lambda: os._exit(3), "exit status 3"),
        (lambda: os.kill(os.getpid(), signal.SIGSTOP), "froze"),
    ],
)
def test_a_crash_loses_only_its_job_and_is_named(pool, function, words, monkeypatch):
    monkeypatch.setattr(children, "_FROZEN_SECONDS", 1.0)
    crashed = outcome_of(pool, function)
    assert crashed.lost
    assert words in crashed.crash
    assert outcome_of(pool, lambda: 7).change == 7


def test_a_child_that_holds_the_gil_is_not_frozen_and_is_used_again(pool, monkeypatch):
    monkeypatch.setattr(children, "_FROZEN_SECONDS", 0.3)
    pid = outcome_of(pool, lambda: ctypes.PyDLL(None).sleep(1) or os.getpid()).change
    assert os.getpid() != pid == outcome_of(pool, os.getpid).change


def test_what_python_and_native_code_print_arrives(pool, capsys):
    def talk():
        print("x" * 200_000)
        ctypes.CDLL(None).printf(b"native\n")
        print("aside", file=sys.stderr)

    outcome_of(pool, talk)
    assert capsys.readouterr() == ("x" * 200_000 + "\nnative\n", "aside\n")


def test_an_error_has_only_the_users_frames(pool):
    error = outcome_of(pool, lambda: 1 / 0).error
    assert "1 / 0" in error
    assert "popmusic" not in error
    assert "cannot pickle" in outcome_of(pool, threading.Lock).error


def test_closing_ends_a_busy_child_with_its_threads_and_processes(pool):
    def spread():
        threading.Thread(target=time.sleep, args=[600]).start()
        return os.getpid(), subprocess.Popen(["sleep", "600"]).pid

    pids = outcome_of(pool, spread).change
    pool.submit(Job(call, lambda: ctypes.PyDLL(None).sleep(600), isolated=True))
    pool.close()
    assert all(map(has_ended, pids))


def test_a_child_does_not_outlive_a_killed_driver():
    script = """
import ctypes, os
from popray.popmusic.pool import Job
from popray.workers.in_process import InProcessPool
pool = InProcessPool(2)
pool.submit(Job(lambda *_: print(os.getpid()) or ctypes.PyDLL(None).sleep(600), None, isolated=True))
pool.collect(600)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as driver:
        child = int(driver.stdout.readline())
        driver.kill()
    assert has_ended(child)
