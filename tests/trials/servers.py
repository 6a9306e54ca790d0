"""Trials against real servers, too slow for `make test`. `.ci/trials` installs the servers and runs them."""

import os
import shutil
import time

import pytest


def require(*programs):
    if os.environ.get("POPRAY_TEST_NETWORK") != "loopback":
        pytest.skip("servers are started only in a network namespace: run .ci/trials as root")
    if missing := [program for program in programs if shutil.which(program) is None]:
        pytest.skip(f"{', '.join(missing)} is not installed: run .ci/trials")


def eventually(look, seconds=300):
    """What `look` finds. The limit only keeps a broken run from hanging the trials."""
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.5)
    return found
