"""Handing whole runs to a pool, one for each core.

A run never waits for another or asks for a second core, so no number of runs can deadlock, and all get
the same share. A lost run is made again from its beginning.
"""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from itertools import count, islice
from typing import Any, Protocol

from popray.experiments.design import Run
from popray.popmusic.pool import Job, Outcome, Pool

Task = Run | str  # a name stands for the making of that instance's shared start

_TICK = 0.25  # seconds between reports when nothing happens
_LOSSES = 4  # of one task, after which it counts as what kills its workers


class Client(Protocol):
    def job_for(self, task: Task) -> tuple[Callable[..., Any], Any]:
        """The function for a worker to call, and its argument. Text as its answer is a failure."""

    def lacks_start(self, run: Run) -> bool: ...

    def succeed(self, task: Task, answer: Any) -> None: ...

    def fail(self, run: Run, error: str) -> None: ...


class Scheduler:
    def __init__(self, client: Client, runs: Iterable[Run]) -> None:
        self._client = client
        self._queue: deque[Task] = deque(runs)
        self._waiting: dict[str, list[Run]] = {}  # by instance, for its start
        self._away: dict[int, Task] = {}  # by job number, the oldest first
        self._began: dict[int, float] = {}  # of those that have a core
        self._numbers = count(1)
        self._losses: Counter[Task] = Counter()

    @property
    def busy(self) -> bool:
        return bool(self._away)

    @property
    def running(self) -> dict[Run, float]:
        """With the seconds that each has had."""
        now = time.monotonic()
        tasks = ((self._away[number], now - began) for number, began in self._began.items())
        return {task: seconds for task, seconds in tasks if isinstance(task, Run)}

    def run(self, pool: Pool, report: Callable[[], bool]) -> None:
        """Until every run has ended, or `report` returns True."""
        while self._queue or self._away:
            self._feed(pool)
            if report():
                return
            for outcome in pool.collect(_TICK):
                self._began.pop(outcome.number, None)
                if (task := self._away.pop(outcome.number, None)) is not None:
                    self._receive(task, outcome)

    def _feed(self, pool: Pool) -> None:
        while self._queue and pool.room:
            task = self._queue.popleft()
            if isinstance(task, Run) and self._client.lacks_start(task):
                if task.instance not in self._waiting:
                    self._queue.appendleft(task.instance)
                self._waiting.setdefault(task.instance, []).append(task)
            else:
                self._away[number := next(self._numbers)] = task
                pool.submit(Job(number, *self._client.job_for(task), (0,), 1.0, math.inf))
        for number in islice(self._away, pool.workers):  # any others wait in the pool, in reserve
            self._began.setdefault(number, time.monotonic())

    def _receive(self, task: Task, outcome: Outcome) -> None:
        error = outcome.change if isinstance(outcome.change, str) else outcome.error
        if outcome.lost:
            self._losses[task] += outcome.worker != "nobody"  # which had not begun it
            if self._losses[task] < _LOSSES:
                self._queue.appendleft(task)
                return
            error = f"Its worker died or hung {_LOSSES} times. Check the machine's memory."
        waiting = [] if isinstance(task, Run) else self._waiting.pop(task)
        if error is None:
            self._client.succeed(task, outcome.change)
            self._queue.extendleft(reversed(waiting))
        else:
            for run in [task] if isinstance(task, Run) else waiting:
                self._client.fail(run, error)
