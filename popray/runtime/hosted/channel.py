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
        end.settimeout(None)  # whatever default the caller has set
        self._socket = end
        self._sending = threading.Lock()

    def send(self, message: object) -> None:
        """Does nothing if the other end has gone: the reader is the one to notice that."""
        # Unbuffered, so that a big parcel is not copied and an interrupt leaves nothing to flush.
        with self._sending, suppress(OSError):
            pickle.dump(message, SimpleNamespace(write=self._socket.sendall), protocol=5)

    def messages(self) -> Iterator[Any]:
        """What the other end sends, until either end hangs up."""
        with suppress(EOFError, OSError, pickle.UnpicklingError), self._socket.makefile("rb") as stream:
            while True:
                yield pickle.load(stream)

    def close(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)  # unlike close, this wakes a blocked reader
        self._socket.close()
