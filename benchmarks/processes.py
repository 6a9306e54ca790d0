"""Running a command under hard limits, and measuring the memory of all the processes that it starts."""

import os
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

ROOT = Path(__file__).resolve().parents[1]
_LOOK_SECONDS = 0.5  # reading memory maps takes processor time from the run that is being measured
_MOST_SECONDS = 3600.0  # the hard limits only catch a command that has gone wrong
_MOST_MB = psutil.virtual_memory().total / 2e6

stopping = threading.Event()  # once it is set, every supervised command is ended


class Failed(Exception):
    """A command gave no result."""


class Ended(NamedTuple):
    out: str
    seconds: float
    peak_mb: float


def supervise(
    command: list[str],
    seconds: float = _MOST_SECONDS,
    most_mb: float = _MOST_MB,
    environment: dict[str, str] | None = None,
) -> Ended:
    # The command must run this checkout, whichever one is installed.
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    variables = os.environ | {"PYTHONPATH": path} | (environment or {})
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        began, peak_mb = time.monotonic(), 0.0
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, env=variables)
        root = psutil.Process(process.pid)
        family = {root}
        try:
            while process.poll() is None:
                peak_mb = max(peak_mb, _memory_of(root, family) / 1e6)
                if stopping.is_set():
                    raise Failed("it was stopped")
                if peak_mb > most_mb:
                    raise Failed(f"it used over {most_mb:,.0f} MB")
                if time.monotonic() - began > seconds:
                    raise Failed(f"it took over {seconds:g} s")
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_LOOK_SECONDS)
            taken = time.monotonic() - began
        finally:
            _end(process, family)
        out.seek(0)
        err.seek(0)
        if process.returncode != 0:
            raise Failed((err.read().strip().splitlines() or [f"exit status {process.returncode}"])[-1])
        return Ended(out.read(), taken, peak_mb)


def _memory_of(root: psutil.Process, family: set[psutil.Process]) -> int:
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
