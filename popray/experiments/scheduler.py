"""Schedules whole runs on a pool, one for each worker.

A run never waits for another or asks for a second core, so runs cannot deadlock, and all get the same share
of the machine. A run whose worker is lost restarts from the beginning.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any, Protocol

from popray.experiments.design import RunKey
from popray.popmusic.pool import Job, Outcome, Pool

Task = RunKey | str  # an instance's name stands for building its shared start plan

_REPORT_SECONDS = 0.25  # between reports when nothing happens
_MAX_LOSSES = 4  # a task that loses this many workers is assumed to be killing them


class SchedulerClient(Protocol):
    def job_for(self, task: Task) -> Job:
        """A job that returns the task's result, or an error message as a string."""

    def lacks_start(self, run: RunKey) -> bool:
        """Whether the run needs its instance's shared start plan, and that is not built yet."""

    def on_success(self, task: Task, result: Any) -> None: ...

    def on_failure(self, run: RunKey, error: str) -> None: ...


class Scheduler:
    def __init__(self, client: SchedulerClient, runs: Iterable[RunKey]) -> None:
        self._client = client
        self._queue: deque[Task] = deque(runs)
        self._waiting: dict[str, list[RunKey]] = {}  # runs that wait for a start plan, by instance
        self._in_flight: dict[int, Task] = {}  # by job number, the oldest first
        self._began: dict[int, float] = {}  # start times of the jobs that have a worker
        self._losses: Counter[Task] = Counter()

    @property
    def busy(self) -> bool:
        return bool(self._in_flight)

    @property
    def running(self) -> dict[RunKey, float]:
        """The runs in progress, with the elapsed seconds of each."""
        now = time.monotonic()
        tasks = ((self._in_flight[number], now - began) for number, began in self._began.items())
        return {task: seconds for task, seconds in tasks if isinstance(task, RunKey)}

    def run(self, pool: Pool, report: Callable[[], bool]) -> None:
        """Schedule until every run has ended, or `report` returns True."""
        while self._queue or self._in_flight:
            self._fill_pool(pool)
            if report():
                return
            for outcome in pool.collect(_REPORT_SECONDS):
                self._began.pop(outcome.number, None)
                if (task := self._in_flight.pop(outcome.number, None)) is not None:
                    self._receive(task, outcome)

    def _fill_pool(self, pool: Pool) -> None:
        while self._queue and pool.room:
            task = self._queue.popleft()
            if isinstance(task, RunKey) and self._client.lacks_start(task):
                if task.instance not in self._waiting:
                    self._queue.appendleft(task.instance)
                self._waiting.setdefault(task.instance, []).append(task)
            else:
                self._in_flight[(job := self._client.job_for(task)).number] = task
                pool.submit(job)
        for number in islice(self._in_flight, pool.workers):  # any others are queued in the pool
            self._began.setdefault(number, time.monotonic())

    def _receive(self, task: Task, outcome: Outcome) -> None:
        error = outcome.change if isinstance(outcome.change, str) else outcome.error
        if outcome.lost:
            self._losses[task] += outcome.worker != "nobody"  # "nobody": the job never started
            if self._losses[task] < _MAX_LOSSES:
                self._queue.appendleft(task)
                return
            error = f"Its worker died or hung {_MAX_LOSSES} times. "
            error += outcome.crash or "Check the machine's memory."
        waiting = [] if isinstance(task, RunKey) else self._waiting.pop(task)
        if error is None:
            self._client.on_success(task, outcome.change)
            self._queue.extendleft(reversed(waiting))
        else:
            for run in [task] if isinstance(task, RunKey) else waiting:
                self._client.on_failure(run, error)
