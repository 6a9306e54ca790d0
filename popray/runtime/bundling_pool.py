"""A pool that sends short jobs to a worker in bundles, because each Ray call costs milliseconds."""

import math
from dataclasses import replace
from itertools import count

from popray.common.budget import Budget
from popray.popmusic.pool import Job, Outcome, Pool, is_in_driver
from popray.runtime.in_process import run_job

_BUNDLE_SECONDS = 0.04  # enough work to outweigh the overhead of a call
_MAX_BUNDLE_SIZE = 32  # in a larger bundle, the last subproblems would be stale before they ran
_SMOOTHING = 0.1  # the newest job's weight in the moving average of job durations


class BundlingPool:
    """Wraps a pool. While jobs are short, it accepts several for each free slot and sends them as one job."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._waiting: list[Job] = []
        self._in_flight: dict[int, list[int]] = {}  # bundle number -> job numbers
        self._numbers = count(1)
        self._mean_seconds = _BUNDLE_SECONDS

    @property
    def workers(self) -> int:
        return self._pool.workers

    @property
    def room(self) -> int:
        return max(0, self._pool.room * self._bundle_size - len(self._waiting))

    def submit(self, job: Job) -> None:
        self._waiting.append(job)
        if self._bundle_size == 1:
            self._send()

    def collect(self, timeout: float) -> list[Outcome]:
        self._send()
        outcomes: list[Outcome] = []
        for bundle in self._pool.collect(timeout):
            numbers = self._in_flight.pop(bundle.number, [])
            if bundle.change is None:  # the whole bundle was lost, or could not be sent
                outcomes += [replace(bundle, number=number) for number in numbers]
            elif numbers:
                outcomes += [replace(outcome, worker=bundle.worker) for outcome in bundle.change]
                if is_in_driver(bundle.worker):  # a call in this process costs nothing
                    self._mean_seconds = _BUNDLE_SECONDS
                else:
                    self._note_seconds(bundle.change)
        return outcomes

    def _note_seconds(self, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            mean = self._mean_seconds + _SMOOTHING * (outcome.seconds - self._mean_seconds)
            self._mean_seconds = min(mean, 2 * _BUNDLE_SECONDS)

    @property
    def _bundle_size(self) -> int:
        return int(min(_MAX_BUNDLE_SIZE, max(1.0, _BUNDLE_SECONDS / max(self._mean_seconds, 1e-6))))

    def _send(self) -> None:
        while self._waiting and (room := self._pool.room):
            size = math.ceil(len(self._waiting) / room)
            jobs, self._waiting = self._waiting[:size], self._waiting[size:]
            self._in_flight[number := next(self._numbers)] = [job.number for job in jobs]
            self._pool.submit(Job(number, _run_bundle, jobs, (0,), 1.0, max(job.seconds for job in jobs)))


def _run_bundle(jobs: list[Job], _: object, budget: Budget) -> list[Outcome]:
    longest = max(job.seconds for job in jobs)
    # Each job's time limit is reduced by the time that the bundle has spent queued and running.
    return [
        run_job(replace(job, seconds=job.seconds - _elapsed(longest, budget)), "", budget) for job in jobs
    ]


def _elapsed(seconds: float, budget: Budget) -> float:
    return seconds - budget.seconds_left if seconds < math.inf else 0.0
