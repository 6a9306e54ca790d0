"""Messages over the socket pair that joins the driver and the host."""

import pickle
import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import Any


class Channel:
    def __init__(self, end: socket.socket) -> None:
        end.settimeout(None)  # overrides any `socket.setdefaulttimeout` of the caller's
        self._socket = end
        self._send_lock = threading.Lock()

    def send(self, message: object) -> None:
        """Does nothing if the other end has closed: the thread that reads `messages` reports that."""
        # Unbuffered, so that a large job is not copied and an interrupt leaves nothing to flush.
        with self._send_lock, suppress(OSError):
            pickle.dump(message, SimpleNamespace(write=self._socket.sendall), protocol=5)

    def messages(self) -> Iterator[Any]:
        """Yield each message received, until either end closes."""
        with suppress(EOFError, OSError, pickle.UnpicklingError), self._socket.makefile("rb") as stream:
            while True:
                yield pickle.load(stream)

    def close(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)  # unlike close, this wakes a blocked reader
        self._socket.close()
