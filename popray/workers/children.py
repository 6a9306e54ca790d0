"""Child processes for isolated jobs, whose code may hold the GIL, start threads, print or crash.

The worker that owns a child only waits for it, so it goes on answering, and outlives a crash.
"""

import os
import pickle
import re
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Pipe, wait
from typing import Any, TextIO

from popray.common.budget import UNLIMITED, Budget
from popray.popmusic.pool import Job, Outcome
from popray.workers.environment import child_environment
from popray.workers.pickling import pack

_POLL_SECONDS = 0.05
_FROZEN_SECONDS = 10.0  # a child that has been stopped for so long is replaced


def pass_on(text: str, stream: TextIO) -> None:
    """Print what another process has printed."""
    with suppress(OSError, ValueError):  # a closed stream does not stop a run
        print(text, end="", file=stream, flush=bool(text))


class Children:
    """A child process for each running isolated job. Each starts on demand, and first calls `prepare`."""

    def __init__(self, prepare: Callable[[], None] | None = None) -> None:
        self._prepare, self._idle = prepare, list[_Child]()

    def runner(self, job: Job, within: Budget = UNLIMITED) -> Callable[[str], Outcome]:
        """A function that runs any job, given the worker's name. An isolated job is copied right now."""
        if not job.isolated:
            return lambda worker: job.run(worker, within)
        try:
            subproblem = job.subproblem if job.shared is None else job.shared.read(job.subproblem)
            request = pack((replace(job, subproblem=subproblem, shared=None), time.monotonic()))
        except Exception:
            return partial(Outcome, job.number, seconds=0.0, error=traceback.format_exc())
        return partial(self._run, job.number, request, within)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().end()

    def _run(self, number: int, request: bytes, within: Budget, worker: str) -> Outcome:
        began, reply = time.monotonic(), None
        try:
            child = self._idle.pop()
        except IndexError:
            child = _Child(self._prepare)
        try:
            reply = child.call(request, within)
        finally:
            crash = child.end() if reply is None else None
        if reply is None:
            return Outcome(number, worker, time.monotonic() - began, lost=True, crash=crash)
        self._idle.append(child)
        try:
            return replace(pickle.loads(reply), number=number, worker=worker)
        except Exception:
            return Outcome(number, worker, time.monotonic() - began, error=traceback.format_exc())


class _Child:
    def __init__(self, prepare: Callable[[], None] | None) -> None:
        self._connection, its_end = Pipe()
        self._stack = tempfile.TemporaryFile()  # noqa: SIM115  (where it writes its last frames if it crashes)
        descriptors = its_end.fileno(), self._stack.fileno()
        with its_end:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-m", "popray.workers.child", *map(str, descriptors)],
                env=child_environment(),
                pass_fds=descriptors,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C is for the driver alone
            )
        self._outputs: dict[Any, str] = {self._process.stdout: "stdout", self._process.stderr: "stderr"}
        self._unsent = [pack(prepare)]

    def call(self, request: bytes, within: Budget) -> bytes | None:
        """None if the child dies or stays stopped, or if the budget is cancelled."""
        with suppress(EOFError, OSError):
            for message in (*self._unsent, request):
                self._connection.send_bytes(message)
            self._unsent, last_awake = [], time.monotonic()
            while not within.expired and time.monotonic() < last_awake + _FROZEN_SECONDS:
                ready = wait([self._connection, *self._outputs], _POLL_SECONDS)
                self._pass_on_output()
                if self._connection in ready:
                    return self._connection.recv_bytes()
                if self._process.poll() is not None:  # its own children may keep the connection open
                    break
                if not self._is_stopped():
                    last_awake = time.monotonic()
        return None

    def end(self) -> str:
        """Kill it and all that it has started, and say how it ended."""
        was_stopped = self._is_stopped()
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        with self._process, self._connection, self._stack:
            status = self._process.wait()
            self._pass_on_output()
            self._stack.seek(0)
            frames = re.findall(r'File ".*', self._stack.read().decode(errors="replace"))
        cause = f"exit status {status}" if status >= 0 else f"signal {-status}, {signal.strsignal(-status)}"
        said = "A worker's process froze" if was_stopped else f"A worker's process ended with {cause}"
        return said + (f" ({frames[0]})." if frames else ".")

    def _pass_on_output(self) -> None:
        ready: list[Any] = wait(list(self._outputs), 0)
        for pipe in ready:
            if not (text := os.read(pipe.fileno(), 1 << 20).decode(errors="replace")):
                del self._outputs[pipe]
            else:
                pass_on(text, getattr(sys, self._outputs[pipe]))

    def _is_stopped(self) -> bool:
        with suppress(ChildProcessError, AttributeError):  # it has ended; macOS has no waitid before 3.13
            return bool(os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT))
        return False
