import sys
from importlib import metadata

import pytest

from tests.workers.isolation import HERE, OWN_ADDRESS, needs_isolation, observe

pytestmark = needs_isolation

# Everything here aims at the script's own server, on an address that exists only in its namespace.
MISBEHAVE = f"""
import ctypes, os, socket, struct, subprocess, sys, tempfile
server = socket.create_server(("{OWN_ADDRESS}", 4000))
server.setblocking(False)
open_to_all = socket.create_server(("", 4001))

subprocess.run([sys.executable, "-c", "import socket; socket.socket().connect(('{OWN_ADDRESS}', 4000))"])
try:
    server.accept()
except BlockingIOError:
    print("the child never arrived")

native = socket.socket()  # connected as compiled code would, unseen by the audit hook
address = struct.pack("H", socket.AF_INET) + struct.pack("!H4s8x", 4000, socket.inet_aton("{OWN_ADDRESS}"))
assert ctypes.CDLL(None).connect(native.fileno(), address, len(address)) == 0

subprocess.Popen(["sleep", "1000"], start_new_session=True)
tempfile.mkdtemp(prefix="forgotten")
os.mkdir(os.path.expanduser("~/.litter"))
"""


@pytest.mark.parametrize(
    "whole", [pytest.param("0", marks=pytest.mark.each_ray), "1"], ids=["trimmed", "whole"]
)
def test_a_local_run_stays_on_loopback_and_leaves_nothing(tmp_path, whole):
    seen = observe(
        [sys.executable, HERE / "scenarios.py", "plain"], tmp_path, env={"POPRAY_WHOLE_RAY": whole}
    )
    seen.assert_clean()
    assert seen.stderr == ""
    assert seen.workers_audited >= 2
    assert seen.bound
    assert seen.contacted
    is_trimmed = whole == "0" and metadata.version("ray").startswith("2.61.")
    assert any("agent.py" in line for line in seen.audited) != is_trimmed


def test_a_ray_whose_internals_have_changed_starts_whole_and_stays_on_loopback(tmp_path):
    seen = observe(
        [sys.executable, HERE / "scenarios.py", "plain"], tmp_path, env={"POPRAY_TEST_OTHER_RAY": "1"}
    )
    seen.assert_clean()
    assert seen.stderr == ""
    assert seen.workers_audited >= 2
    assert any("agent.py" in line for line in seen.audited)


def test_each_check_catches_a_program_that_misbehaves(tmp_path):
    seen = observe([sys.executable, "-c", MISBEHAVE], tmp_path)
    assert seen.status == 0, seen.stderr
    assert seen.refused == [f"'socket.connect {OWN_ADDRESS}'"]
    assert seen.stdout == "the child never arrived\n"
    assert seen.contacted_outside == [f"{OWN_ADDRESS}:4000"]
    assert seen.bound_outside == [f"{OWN_ADDRESS}:4000", "0.0.0.0:4001"]
    assert ["sleep" in process for process in seen.processes_left] == [True]
    assert [name[:7] for name in seen.files_left] == ["forgott", ".litter"]
    with pytest.raises(AssertionError):
        seen.assert_clean()
