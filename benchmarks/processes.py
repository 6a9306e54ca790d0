"""Running a command under hard limits, and measuring the memory of all the processes that it starts."""

import os
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[1]
_LOOK_SECONDS = 0.5  # reading memory maps takes processor time from the run that is being measured


@dataclass(frozen=True)
class Ended:
    status: int
    out: str
    err: str
    seconds: float
    peak_mb: float
    killed_for: str | None  # "time" or "memory"

    @property
    def failure(self) -> str:
        if self.killed_for:
            return f"stopped at the hard {self.killed_for} limit"
        return (self.err.strip().splitlines() or [f"exit status {self.status}"])[-1]


def default_memory_gb() -> float:
    return psutil.virtual_memory().total / 2e9


def supervise(command: list[str], seconds: float, memory_gb: float) -> Ended:
    # The command must run this checkout, whichever one is installed.
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        began, peak, killed_for = time.monotonic(), 0, None
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, env=os.environ | {"PYTHONPATH": path}
        )
        root = psutil.Process(process.pid)
        family = {root}
        try:
            while process.poll() is None and killed_for is None:
                peak, left = max(peak, memory_of(root, family)), began + seconds - time.monotonic()
                if peak > memory_gb * 1e9 or left <= 0:
                    killed_for = "time" if left <= 0 else "memory"
                else:
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(min(left, _LOOK_SECONDS))
            taken = time.monotonic() - began
        finally:
            _end(process, family)
        out.seek(0)
        err.seek(0)
        return Ended(process.returncode, out.read(), err.read(), taken, peak / 1e6, killed_for)


def memory_of(root: psutil.Process, family: set[psutil.Process]) -> int:
    """In bytes. Adds new descendants to `family`, where they stay even if their parent ends."""
    with suppress(psutil.Error):
        family.update(root.children(recursive=True))
    total = 0
    for member in family:
        with suppress(psutil.Error):
            # Proportional set size counts a page once, however many processes share it.
            total += member.memory_full_info().pss if psutil.LINUX else member.memory_info().rss
    return total


def _end(process: subprocess.Popen[bytes], family: set[psutil.Process]) -> None:
    """Leave nothing behind to slow the next run. Helpers get a moment to tidy up after the command."""
    process.kill()
    process.wait()
    deadline = time.monotonic() + 5
    while time.monotonic() < deadline and any(map(_is_alive, family)):
        time.sleep(0.05)
    for member in family:
        with suppress(psutil.Error):
            member.kill()  # psutil refuses if the id now belongs to another process


def _is_alive(member: psutil.Process) -> bool:
    try:
        return member.is_running() and member.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
