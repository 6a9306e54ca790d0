"""The driver's handle on the crew that lives in the host."""

import os
import socket
import subprocess
import sys
import threading
from pathlib import Path

from popray.errors import PoprayError
from popray.popmusic.pool import Job
from popray.runtime.environment import joining_environment, private_environment
from popray.runtime.hosted.channel import Channel
from popray.runtime.hosted.spool import Spool
from popray.runtime.messages import Done, Failed, Lost, Order, Report
from popray.runtime.parcels import pack

CLOSING_SECONDS = 2.0  # only a stalled machine takes this long, and the keeper still finishes alone


class HostedCrew:
    """Starts the keeper, and relays between the pool and the crew that lives in the host."""

    def __init__(self, size: int, prepare: bytes, report: Report, address: str | None = None) -> None:
        """With no `address`, the host starts a private Ray."""
        if os.name != "posix":
            raise PoprayError("popray starts Ray only on Linux and macOS; call ray.init() first")
        ours, theirs = socket.socketpair()
        keeper = Path(__file__).with_name("keeper.py")
        kind = "private" if address is None else "cluster"
        with theirs:
            self._keeper = subprocess.Popen(
                [sys.executable, "-I", "-S", str(keeper), str(os.getpid()), str(theirs.fileno()), kind],
                env=private_environment() if address is None else joining_environment(),
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C is for the driver alone
            )
        self._channel = Channel(ours)
        self._spool: Spool | None = None  # only actors on this machine can read one
        brief = (size, prepare, os.path.expanduser("~"), address)
        self._listener = threading.Thread(
            target=self._listen, args=(brief, report), name="popray-listener", daemon=True
        )
        self._listener.start()

    def submit(self, job: Job) -> None:
        self._channel.send(Order(job.number, self._spool.pack(job) if self._spool else pack(job)))

    def close(self) -> None:
        self._keeper.terminate()
        self._channel.close()
        self._listener.join(CLOSING_SECONDS)

    def _listen(self, brief: object, report: Report) -> None:
        self._channel.send(brief)
        for message in self._channel.messages():
            if isinstance(message, Path):  # a private host's first word: its folder
                self._spool = Spool(message)
                continue
            if self._spool and isinstance(message, Done | Lost):
                self._spool.release(message.number)
            report(message)
        last_words = self._keeper.communicate()[1].decode(errors="replace").strip()
        report(Failed(last_words.rpartition("\n")[2] or "its processes were stopped"))
