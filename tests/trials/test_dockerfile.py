"""The Dockerfile's steps, without Docker: on this machine's files, with its own /opt, /home and /etc."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

from tests.cluster.harness import CHECKOUT
from tests.cluster.machines import Machine
from tests.deploy.test_files import dockerfile
from tests.trials.servers import new_python, pip_settings, require


@pytest.fixture
def container():
    require("useradd", "setpriv")
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "opt").mkdir()
        (folder / "home").mkdir()
        shutil.copytree("/etc", folder / "etc", symlinks=True)
        users = (folder / "etc/passwd").read_text().splitlines(keepends=True)
        (folder / "etc/passwd").write_text("".join(line for line in users if ":1000:" not in line))
        path = os.pathsep.join([str(new_python(folder / "python").parent), "/usr/sbin", "/usr/bin"])
        mounts = [("--bind", folder / part, f"/{part}") for part in ("opt", "home", "etc")]
        machine = Machine("image", mounts=mounts, env={"PATH": path, **pip_settings()}, cwd=CHECKOUT)
        try:
            yield machine
        finally:
            machine.destroy()


def test_the_steps_leave_a_user_who_solves_without_compiling(container):
    as_user = []

    def run(command):
        return container.run([*as_user, "sh", "-ec", command], check=True, timeout=600).stdout

    for step, value in dockerfile():
        if step == "RUN" and not value.startswith("apt-get"):  # which would need a network
            run(value)
        elif step == "COPY":
            *sources, target = value.split()
            run(f"mkdir -p {os.path.dirname(target)}; cp -r {' '.join(sources)} {target}")
        elif step in ("ARG", "ENV"):
            container.env |= dict(setting.split("=") for setting in value.split())
        elif step == "WORKDIR":
            container.cwd = value
        elif step == "USER":
            as_user = ["setpriv", f"--reuid={value}", f"--regid={value}", "--clear-groups"]

    list_kernels = "find .cache/popray -name '*.nbc' | sort"
    kernels = run(list_kernels)
    assert kernels
    run("popray generate --servers 20 --out demo; popray solve demo --workers 1 --time-limit 5 --out plan")
    assert run(list_kernels) == kernels
    assert "valid" in run("popray check demo plan").lower()
