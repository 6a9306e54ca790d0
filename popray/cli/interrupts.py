"""Handles Ctrl-C and SIGTERM at any moment, without a traceback or a lost plan."""

import _thread
import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

GRACE_SECONDS = 10.0  # a second Ctrl-C within this time is ignored, so that the plan gets saved


class Interrupts:
    """Turns SIGINT and SIGTERM into KeyboardInterrupt, except while that is deferred or held."""

    def __init__(self) -> None:
        self.received = False
        self._held = False
        self._raised_at = -math.inf

    @contextmanager
    def installed(self, *, permanently: bool) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        # A shell starts background jobs with Ctrl-C ignored, and they should stay so.
        previous = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        previous = {number: handler for number, handler in previous.items() if handler is not signal.SIG_IGN}
        hook = sys.unraisablehook

        def on_unraisable(unraisable: "sys.UnraisableHookArgs") -> None:
            # Python swallows an exception in a finaliser or a compiler callback, so send the signal again.
            if not isinstance(unraisable.exc_value, KeyboardInterrupt):
                return hook(unraisable)
            self._raised_at = -math.inf
            threading.Timer(0.02, _thread.interrupt_main, list(previous)[:1]).start()

        for number in previous:
            signal.signal(number, self._on_signal)
        sys.unraisablehook = on_unraisable
        try:
            yield
        finally:
            sys.unraisablehook = hook
            # Python's own handler would print a traceback from the interpreter's shutdown.
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if permanently else handler)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Raise for Ctrl-C only after the block. For imports: a half-loaded extension module can crash."""
        self._held = True
        try:
            yield
        finally:
            self._held = False
        if self.received:
            self._on_signal()

    def hold(self) -> None:
        """From now on only record Ctrl-C. Call this once all that is left is to save the result."""
        self._held = True

    def _on_signal(self, *_: object) -> None:
        self.received = True
        if not self._held and time.monotonic() > self._raised_at + GRACE_SECONDS:
            self._raised_at = time.monotonic()
            raise KeyboardInterrupt
