"""supervisor.py REPORT GRACE COMMAND...: runs a command, then lists in REPORT what outlived it.

On Linux, orphans become this process's children, so only the command's own are seen, and killed.
"""

import ctypes
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

PR_SET_CHILD_SUBREAPER = 36
TIMEOUT = 180


def living_children():
    found = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            name, _, rest = stat.read_text().rpartition(")")
            state, parent = rest.split()[:2]
            if int(parent) == os.getpid() and state != "Z":
                found[int(stat.parent.name)] = name + ")"
    return found


def main(report, grace, *command):
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    try:
        status = subprocess.run(command, timeout=TIMEOUT).returncode
        until = time.monotonic() + float(grace)
        while living_children() and time.monotonic() < until:
            time.sleep(0.05)
        Path(report).write_text("\n".join(living_children().values()))
    finally:
        while children := living_children():
            for child in children:
                os.kill(child, signal.SIGKILL)
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
