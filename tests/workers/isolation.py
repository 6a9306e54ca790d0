"""Running a command that starts Ray, safely, and seeing what it touched and what it left behind.

@needs_isolation
def test_solve_stays_on_this_machine(tmp_path):
    seen = observe([sys.executable, "-m", "popray", "solve", ...], tmp_path)
    seen.assert_clean()
    assert seen.workers_audited
"""

import ipaddress
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import pytest

HERE = Path(__file__).parent
OFFLINE = HERE.parent / "offline"
OWN_ADDRESS = "192.0.2.1"  # from a range kept for documentation; it exists only inside `observe`'s namespace

_WRAPPER_SETTINGS = (
    "RAY_USAGE_STATS_ENABLED",
    "RAY_USAGE_STATS_REPORT_URL",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER",
)
_CALL = re.compile(r"^(?P<thread>\d+) +(?P<name>\w+)\((?P<socket>\d+)")
_ENDPOINT = re.compile(r'sin6?_port=htons\((\d+)\)[^"]*"([^"]+)"')


@cache
def can_isolate():
    if (
        sys.platform != "linux"
        or os.geteuid() != 0
        or not all(map(shutil.which, ("unshare", "ip", "strace")))
    ):
        return False
    probe = ["unshare", "--net", "strace", "-o", os.devnull, "true"]
    return subprocess.run(probe, capture_output=True).returncode == 0


needs_isolation = pytest.mark.skipif(not can_isolate(), reason="needs Linux, root, unshare, ip and strace")


@dataclass
class Observation:
    status: int
    stdout: str
    stderr: str
    processes_left: list[str]
    files_left: list[str]  # in the temporary folder and, under `observe`, the home folder
    # The rest is filled in by `observe` only.
    audited: list[str] = field(default_factory=list)  # the command lines that the audit hook reached
    refused: list[str] = field(default_factory=list)  # by the audit hook
    contacted: list[str] = field(default_factory=list)  # host:port, from strace
    bound: list[str] = field(default_factory=list)  # host:port, from strace

    @property
    def workers_audited(self):
        return sum("default_worker.py" in line for line in self.audited)

    @property
    def contacted_outside(self):
        # A resolver on loopback passes questions on.
        return [place for place in self.contacted if not _is_loopback(place) or place.endswith(":53")]

    @property
    def bound_outside(self):
        return [place for place in self.bound if not _is_loopback(place)]

    def assert_clean(self, status=0):
        assert self.status == status, f"exit status {self.status}\n{self.stderr}"
        for name in ("processes_left", "files_left", "refused", "contacted_outside", "bound_outside"):
            assert not getattr(self, name), f"{name}: {getattr(self, name)}"


def run_offline(command, folder, *, env=None, grace=0.0, wrappers=()):
    """Run `command` under tests/offline, with notes in `folder`. Its processes get `grace` s to follow it."""
    report = folder / "processes-left"
    # Not under `folder`: pytest's paths are too long for Ray's sockets, which would go elsewhere.
    with tempfile.TemporaryDirectory(prefix="t", dir="/tmp") as temporary:
        settings = [f"{name}={value}" for name, value in {"TMPDIR": temporary, **(env or {})}.items()]
        supervised = [sys.executable, HERE / "supervisor.py", report, grace, "env", *settings, *command]
        words = [str(word) for word in (OFFLINE, *wrappers, *supervised)]
        done = subprocess.run(words, capture_output=True, text=True)
        return Observation(done.returncode, done.stdout, done.stderr, _lines(report), os.listdir(temporary))


def observe(command, folder, *, env=None, grace=0.0):
    """Like `run_offline`, under the audit hook and strace, in a namespace with no route out.

    The wrapper's settings are taken away again and the home folder is empty, as on a user's machine.
    """
    assert can_isolate(), "mark the test with needs_isolation"
    home, audit, trace = folder / "home", folder / "audit.log", folder / "strace.log"
    home.mkdir()
    in_namespace = f'[ "$POPRAY_TEST_NETWORK" = loopback ] && ip address add {OWN_ADDRESS}/32 dev lo'
    wrappers = [
        *("unshare", "--net", "sh", "-c", f'ip link set lo up && {in_namespace} && exec "$@"', "sh"),
        *("env", *(f"--unset={name}" for name in _WRAPPER_SETTINGS)),
        *("strace", "-f", "-qq", "--seccomp-bpf", "-s0", "-o", trace),
        "--trace=bind,listen,connect,sendto,sendmsg,sendmmsg",
    ]
    path = os.pathsep.join(filter(None, [str(HERE / "audit"), os.environ.get("PYTHONPATH")]))
    settings = {"HOME": home, "PYTHONPATH": path, "POPRAY_AUDIT_LOG": audit, **(env or {})}
    seen = run_offline(command, folder, env=settings, grace=grace, wrappers=wrappers)
    seen.files_left += os.listdir(home)
    for line in _lines(audit):
        kind, _, text = line.partition(" ")
        getattr(seen, kind).append(text)
    # Ray 2.53 looks for a free port by binding to all addresses, but does not listen there.
    to_all_addresses = {}
    for line in _lines(trace):
        if call := _CALL.match(line):
            places = [f"{host}:{port}" for port, host in _ENDPOINT.findall(line)]
            socket = call["thread"], call["socket"]
            if call["name"] == "listen":
                seen.bound += to_all_addresses.pop(socket, [])
            elif call["name"] != "bind":
                seen.contacted += places
            else:
                to_all_addresses[socket] = [place for place in places if place.startswith("0.0.0.0:")]
                seen.bound += [place for place in places if place not in to_all_addresses[socket]]
    return seen


def _lines(path):
    return path.read_text().splitlines() if path.exists() else []


def _is_loopback(place):
    address = ipaddress.ip_address(place.rpartition(":")[0])
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback
