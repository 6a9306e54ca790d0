"""Sending short jobs to a worker several at a time, since each trip there costs milliseconds."""

import math
from dataclasses import replace
from itertools import count

from popray.common.budget import Budget
from popray.popmusic.pool import IN_DRIVER, Job, Outcome, Pool
from popray.runtime.in_process import attempt

_WORTH_A_TRIP = 0.04  # seconds
_MOST = 32  # jobs in a bundle; more would only grow stale
_MEMORY = 0.1  # the weight of the newest job in the mean length


class BundlingPool:
    """Takes more jobs than the pool within it while they are short, and deals them evenly over its room."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._waiting: list[Job] = []
        self._away: dict[int, list[int]] = {}  # the jobs' numbers, by their bundle's
        self._numbers = count(1)
        self._length = _WORTH_A_TRIP  # seconds

    @property
    def workers(self) -> int:
        return self._pool.workers

    @property
    def room(self) -> int:
        return max(0, self._pool.room * self._size - len(self._waiting))

    def submit(self, job: Job) -> None:
        self._waiting.append(job)
        if self._size == 1:
            self._send()

    def collect(self, timeout: float) -> list[Outcome]:
        self._send()
        outcomes: list[Outcome] = []
        for ended in self._pool.collect(timeout):
            numbers = self._away.pop(ended.number, [])
            if ended.change is None:  # the whole bundle was lost, or could not be sent
                outcomes += [replace(ended, number=number) for number in numbers]
            elif numbers:
                outcomes += [replace(outcome, worker=ended.worker) for outcome in ended.change]
                for outcome in ended.change:
                    mean = self._length + _MEMORY * (outcome.seconds - self._length)
                    self._length = (
                        _WORTH_A_TRIP if ended.worker == IN_DRIVER else min(mean, 2 * _WORTH_A_TRIP)
                    )
        return outcomes

    @property
    def _size(self) -> int:
        return int(min(_MOST, max(1.0, _WORTH_A_TRIP / max(self._length, 1e-6))))

    def _send(self) -> None:
        while self._waiting and (room := self._pool.room):
            share = math.ceil(len(self._waiting) / room)
            jobs, self._waiting = self._waiting[:share], self._waiting[share:]
            self._away[number := next(self._numbers)] = [job.number for job in jobs]
            self._pool.submit(Job(number, _run_all, jobs, (0,), 1.0, max(job.seconds for job in jobs)))


def _run_all(jobs: list[Job], _: object, budget: Budget) -> list[Outcome]:
    longest = max(job.seconds for job in jobs)
    # The bundle's deadline shows how long it has waited and worked so far.
    return [attempt(replace(job, seconds=job.seconds - _spent(longest, budget)), "") for job in jobs]


def _spent(seconds: float, budget: Budget) -> float:
    return seconds - budget.seconds_left if seconds < math.inf else 0.0
