"""One run's use of a pool that outlives it."""

from collections.abc import Iterator
from dataclasses import replace

from popray.popmusic.pool import Job, Outcome, Pool


class BorrowedPool:
    """An earlier run may have left jobs behind. They take their workers until they end, and are ignored."""

    def __init__(self, pool: Pool, numbers: Iterator[int]) -> None:
        """All runs on the pool must draw on the same `numbers`."""
        self._pool, self._numbers = pool, numbers
        self._own_numbers: dict[int, int] = {}  # by the number in the pool

    @property
    def workers(self) -> int:
        return self._pool.workers

    @property
    def room(self) -> int:
        return self._pool.room

    def submit(self, job: Job) -> None:
        self._own_numbers[number := next(self._numbers)] = job.number
        self._pool.submit(replace(job, number=number))

    def collect(self, timeout: float) -> list[Outcome]:
        return [
            replace(outcome, number=self._own_numbers.pop(outcome.number))
            for outcome in self._pool.collect(timeout)
            if outcome.number in self._own_numbers
        ]
