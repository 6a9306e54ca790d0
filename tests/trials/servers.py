"""Trials against real servers, too slow for `make test`. `.ci/trials` installs the servers and runs them."""

import os
import shutil
import subprocess
import sys
import time

import pytest

POPRAY = [sys.executable, "-m", "popray"]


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


def pip_settings():
    """The variables that make pip install from the folder of wheels that `.ci/trials` has downloaded."""
    if not (wheels := os.environ.get("POPRAY_TEST_WHEELS")):
        pytest.skip("no folder of wheels: run .ci/trials")
    return {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": wheels, "PIP_CONFIG_FILE": os.devnull}


def new_python(folder, *requirements):
    """The Python of a new environment that has only these."""
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    if requirements:
        install = [folder / "bin/pip", "install", "--quiet", "--no-compile", *requirements]
        subprocess.run(install, check=True, env=os.environ | pip_settings())
    return folder / "bin/python"


def certificate(folder, name, *options):
    """Writes NAME.key and NAME.crt, which is an authority's own unless `options` name its signer."""
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-noenc", "-subj", f"/CN={name}"]
    files = ["-keyout", f"{name}.key", "-out", f"{name}.crt"]
    subprocess.run([*request, *files, *options], cwd=folder, check=True, capture_output=True)
