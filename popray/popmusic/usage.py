"""Where the time of a search goes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from popray.popmusic.pool import HERE, Outcome, Pool


class Usage:
    """The driver's time is its thread's processor time, so waiting for a core is not held against it."""

    def __init__(self) -> None:
        self._seconds = self._offered = self._worked = self._driven = self._saving = 0.0
        self._results = self.dropped = 0
        self._since = time.monotonic(), time.thread_time()

    def begin(self) -> None:
        self._since = time.monotonic(), time.thread_time()

    def collect(self, pool: Pool, timeout: float) -> list[Outcome]:
        workers, before = pool.workers, time.thread_time()
        outcomes = pool.collect(timeout)
        now = time.monotonic(), time.thread_time()
        worked_here = any(outcome.worker == HERE for outcome in outcomes)
        self._seconds += now[0] - self._since[0]
        self._offered += workers * (now[0] - self._since[0])
        self._driven += (before if worked_here else now[1]) - self._since[1]
        self._worked += sum(outcome.seconds for outcome in outcomes)
        self._results += len(outcomes)
        self._since = now
        return outcomes

    @contextmanager
    def saving(self) -> Iterator[None]:
        began = time.monotonic(), time.thread_time()
        yield
        self._saving += time.monotonic() - began[0]
        self._since = self._since[0], self._since[1] + time.thread_time() - began[1]

    def figures(self) -> dict[str, float] | None:
        """None if no subproblem came back."""
        if not self._results:
            return None
        return {
            "search_seconds": self._seconds,
            "worker_busy_share": min(1.0, self._worked / self._offered),
            "driver_busy_share": min(1.0, (self._driven + self._saving) / self._seconds),
            "checkpoint_share": min(1.0, self._saving / self._seconds),
            "worker_seconds_per_subproblem": self._worked / self._results,
            "driver_seconds_per_subproblem": self._driven / self._results,
            "conflicts": self.dropped,
            "conflict_share": self.dropped / self._results,
        }
