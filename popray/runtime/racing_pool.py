"""A pool that gives workers with nothing to do another attempt at a subproblem, and keeps the best."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count, cycle
from typing import Any

from popray.popmusic.pool import Job, Outcome, Pool


class RacingPool:
    """Wraps a pool. It matters where the neighbourhoods are too few, or too wide, to fill the workers."""

    def __init__(self, pool: Pool, gain_of: Callable[[Any], float]) -> None:
        """`gain_of` ranks the changes that the attempts at one subproblem return."""
        self._pool, self._gain_of = pool, gain_of
        self._new: list[Job] = []  # submitted since the last `collect`
        self._job_of: dict[int, int] = {}  # attempt number -> job number, while it runs
        self._ended: dict[int, list[Outcome]] = {}  # by job number, while other attempts run
        self._numbers = count(1)

    @property
    def workers(self) -> int:
        return self._pool.workers

    @property
    def room(self) -> int:
        return self._pool.room

    def submit(self, job: Job) -> None:
        self._new.append(job)
        self._attempt(job)

    def collect(self, timeout: float) -> list[Outcome]:
        # An older job is not raced: its result would have to wait for the new attempt.
        idle = min(self.room, self.workers - len(self._job_of))
        for attempt, job in zip(range(idle), cycle(self._new)):
            self._attempt(replace(job, random_seed=(*job.random_seed, 1 + attempt)))
        self._new, outcomes = [], []
        for outcome in self._pool.collect(timeout):
            if (number := self._job_of.pop(outcome.number, None)) is not None:
                self._ended.setdefault(number, []).append(outcome)
                if number not in self._job_of.values():
                    outcomes.append(replace(max(self._ended.pop(number), key=self._rank), number=number))
        return outcomes

    def _attempt(self, job: Job) -> None:
        self._job_of[number := next(self._numbers)] = job.number
        self._pool.submit(replace(job, number=number))

    def _rank(self, outcome: Outcome) -> tuple[bool, bool, float]:
        """An error is never hidden. A lost attempt counts only if all were lost."""
        gain = 0.0 if outcome.change is None else self._gain_of(outcome.change)
        return outcome.error is not None, not outcome.lost, gain
