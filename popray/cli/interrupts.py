"""Ctrl-C or SIGTERM at any moment, with no traceback and no plan lost."""

import _thread
import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

GRACE_SECONDS = 10.0  # after one Ctrl-C, an impatient second one must not stop the plan from being saved


class Interrupts:
    """Turns either into KeyboardInterrupt, but only where that does no harm."""

    def __init__(self) -> None:
        self.pressed = False
        self._held = False
        self._raised_at = -math.inf

    @contextmanager
    def installed(self, *, for_good: bool) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        # A shell starts background jobs with Ctrl-C ignored, and they should stay so.
        before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        before = {number: handler for number, handler in before.items() if handler is not signal.SIG_IGN}
        hook = sys.unraisablehook

        def press_again(unraisable: "sys.UnraisableHookArgs") -> None:
            # Python prints and drops what is raised in a finaliser or in one of the compiler's callbacks.
            if not isinstance(unraisable.exc_value, KeyboardInterrupt):
                return hook(unraisable)
            self._raised_at = -math.inf
            threading.Timer(0.02, _thread.interrupt_main, list(before)[:1]).start()

        for number in before:
            signal.signal(number, self._press)
        sys.unraisablehook = press_again
        try:
            yield
        finally:
            sys.unraisablehook = hook
            # Python's own handler would print a traceback from the interpreter's shutdown.
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if for_good else handler)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Act on Ctrl-C only after the block. For imports: half-loaded extension modules can crash."""
        self._held = True
        try:
            yield
        finally:
            self._held = False
        if self.pressed:
            self._press()

    def hold(self) -> None:
        """Let the command finish: all that is left is to keep what it has made."""
        self._held = True

    def _press(self, *_: object) -> None:
        self.pressed = True
        if not self._held and time.monotonic() > self._raised_at + GRACE_SECONDS:
            self._raised_at = time.monotonic()
            raise KeyboardInterrupt
