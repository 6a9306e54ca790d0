"""What jobs read instead of carrying it: a constant, such as the model, and a value, such as the master."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

FromState = Callable[[Any, Any], Any]
"""A picklable function of the constant and the value."""


class SharedState:
    """Only the driver changes it. Threads read it in place, and each Ray actor reads a replica.

    A replica gets the constant once, then the value, and then the `changes` to that.
    """

    def __init__(self, constant: Any, for_thread: Callable[[Any], Any] | None = None) -> None:
        """`for_thread` gives a reader the constant with scratch space of its own."""
        self.constant, self.for_thread = constant, for_thread
        self.value: Any = None
        self.changes: list[FromState] | None = None  # not yet sent; None while replicas need the whole value
        self._own, self._turn, self._readers = threading.local(), threading.Condition(), 0

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has readers of its own."""
        return SharedState, (self.constant, self.for_thread), {"value": self.value}

    def read(self, function: FromState) -> Any:
        if not hasattr(self._own, "constant"):
            self._own.constant = self.for_thread(self.constant) if self.for_thread else self.constant
        with self._turn:
            self._readers += 1
        try:
            return function(self._own.constant, self.value)
        finally:
            with self._turn:
                self._readers -= 1
                self._turn.notify()

    def replace(self, value: Any) -> None:
        self.value, self.changes = value, None

    @contextmanager
    def changing(self) -> Iterator[list[FromState]]:
        """No thread reads within the block. It must list functions that give a replica the same new value."""
        with self._turn:
            self._turn.wait_for(lambda: self._readers == 0)
            yield [] if self.changes is None else self.changes
