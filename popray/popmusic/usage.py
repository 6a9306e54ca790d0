"""Where the time of a search goes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from popray.popmusic.pool import Outcome, Pool


class Usage:
    """Sums the workers' and the driver's time. The driver's is CPU time, without waits for a core."""

    def __init__(self) -> None:
        self._seconds = self._worker_capacity = 0.0
        self._worker_seconds = self._driver_seconds = self._checkpoint_seconds = 0.0
        self._results = self.dropped = 0
        self._since = time.monotonic(), time.thread_time()

    def begin(self) -> None:
        self._since = time.monotonic(), time.thread_time()

    def collect(self, pool: Pool, timeout: float) -> list[Outcome]:
        workers, before = pool.workers, time.thread_time()
        outcomes = pool.collect(timeout)
        now = time.monotonic(), time.thread_time()
        worked_here = any(outcome.held_up_driver for outcome in outcomes)
        self._seconds += now[0] - self._since[0]
        self._worker_capacity += workers * (now[0] - self._since[0])
        self._driver_seconds += (before if worked_here else now[1]) - self._since[1]
        self._worker_seconds += sum(outcome.seconds for outcome in outcomes)
        self._results += len(outcomes)
        self._since = now
        return outcomes

    @contextmanager
    def saving(self) -> Iterator[None]:
        began = time.monotonic(), time.thread_time()
        yield
        self._checkpoint_seconds += time.monotonic() - began[0]
        self._since = self._since[0], self._since[1] + time.thread_time() - began[1]

    def figures(self) -> dict[str, float] | None:
        """None if no subproblem came back."""
        if not self._results:
            return None
        return {
            "search_seconds": self._seconds,
            "worker_busy_share": min(1.0, self._worker_seconds / self._worker_capacity),
            "driver_busy_share": min(1.0, (self._driver_seconds + self._checkpoint_seconds) / self._seconds),
            "checkpoint_share": min(1.0, self._checkpoint_seconds / self._seconds),
            "worker_seconds_per_subproblem": self._worker_seconds / self._results,
            "driver_seconds_per_subproblem": self._driver_seconds / self._results,
            "conflicts": self.dropped,
            "conflict_share": self.dropped / self._results,
        }
