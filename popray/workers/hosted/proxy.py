"""The driver's proxy for the actor group that runs in the host process."""

import os
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from popray.common.tracebacks import last_line
from popray.errors import PoprayError
from popray.workers.environment import cluster_environment, private_environment
from popray.workers.hosted.channel import Channel
from popray.workers.messages import Bundle, EventCallback, GroupFailed

CLOSE_TIMEOUT_SECONDS = 2.0  # reached only on a stalled machine; the supervisor still cleans up


class HostedActorGroup:
    """Starts the supervisor, and relays jobs and events between the pool and the host."""

    def __init__(
        self,
        size: int,
        prepare: bytes,
        on_event: EventCallback,
        address: str | None = None,
        modules: Sequence[Path] = (),
    ) -> None:
        """With no `address`, the host starts a private Ray."""
        if os.name != "posix":
            raise PoprayError("popray starts Ray only on Linux and macOS; call ray.init() first")
        driver_end, host_end = socket.socketpair()
        supervisor = Path(__file__).with_name("supervisor.py")
        kind = "private" if address is None else "cluster"
        with host_end:
            self._supervisor = subprocess.Popen(
                [sys.executable, "-I", "-S", str(supervisor), str(os.getpid()), str(host_end.fileno()), kind],
                env=private_environment() if address is None else cluster_environment(),
                pass_fds=[host_end.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C is for the driver alone
            )
        self._channel = Channel(driver_end)
        host_arguments = (size, prepare, os.path.expanduser("~"), address, modules)
        self._listener = threading.Thread(
            target=self._listen, args=(host_arguments, on_event), name="popray-listener", daemon=True
        )
        self._listener.start()

    def submit(self, bundle: Bundle) -> None:
        self._channel.send(bundle)

    def close(self) -> None:
        self._supervisor.terminate()
        self._channel.close()
        self._listener.join(CLOSE_TIMEOUT_SECONDS)

    def _listen(self, host_arguments: object, on_event: EventCallback) -> None:
        self._channel.send(host_arguments)
        for message in self._channel.messages():
            on_event(message)
        printed = self._supervisor.communicate()[1].decode(errors="replace")
        on_event(GroupFailed(last_line(printed) or "its processes were stopped"))
