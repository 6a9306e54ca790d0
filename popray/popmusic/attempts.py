"""Running tasks on a pool. A task is tried again if it fails, and idle workers can make rival attempts."""

import re
import warnings
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import cycle
from typing import Any, Generic, TypeVar

from popray.common.formatting import counted
from popray.common.tracebacks import last_line
from popray.errors import PoprayError, PoprayWarning
from popray.popmusic.pool import Job, Outcome, Pool

Task = TypeVar("Task", bound=Hashable)

POLL_SECONDS = 0.25  # the longest wait for a pool, so that progress is reported and Ctrl-C is seen
_MOST_ERRORS, _MOST_LOSSES = 3, 8  # in a row, of one task


class Attempts(Generic[Task]):
    def __init__(self, job_for: Callable[[Task, int], Job], name_of: Callable[[Task], str]) -> None:
        """`job_for` is also told how many attempts at the task have gone before."""
        self._job_for, self._name_of = job_for, name_of
        self.unsent: deque[Task] = deque()
        self.running: dict[Task, int] = {}  # how many attempts
        self._task_of: dict[int, Task] = {}  # by job number
        self._ended: dict[Task, list[Outcome]] = {}  # while others run
        self._made, self._failures = Counter[Task](), Counter[Task]()
        self._faults: dict[str, list[str]] = {}  # tracebacks and crashes, by their place in the code
        self._untold: dict[Task, str] = {}  # a task's last fault, until the task succeeds
        self._told: set[str] = set()

    @property
    def notes(self) -> list[str]:
        """A sentence for each kind of error or crash that there has been."""
        return [
            f"{counted(len(faults), 'attempt')} failed with: {last_line(faults[0])}"
            for faults in self._faults.values()
        ]

    def send(self, pool: Pool, task: Task) -> None:
        job = self._job_for(task, self._made[task])
        self._made[task] += 1
        self._task_of[job.number], self.running[task] = task, self.running.get(task, 0) + 1
        pool.submit(job)

    def send_rivals(self, pool: Pool, tasks: Sequence[Task]) -> None:
        """As many further attempts at these as there are idle workers."""
        for _, task in zip(range(min(pool.room, pool.workers - len(self._task_of))), cycle(tasks)):
            self.send(pool, task)

    def receive(self, outcome: Outcome, rank: Callable[[Any], float] | None) -> tuple[Task, Outcome] | None:
        """Once a task's last attempt ends, the task and its best outcome, which is lost only if all are."""
        if (task := self._task_of.pop(outcome.number, None)) is None:
            return None
        self._ended.setdefault(task, []).append(outcome)
        self.running[task] -= 1
        if self.running[task]:
            return None
        del self.running[task]

        def merit(one: Outcome) -> tuple[bool, bool, float]:
            return one.error is not None, not one.lost, rank(one.change) if rank and one.change else 0.0

        best = max(self._ended.pop(task), key=merit)
        if not best.lost and best.error is None:
            del self._made[task], self._failures[task]
            self._warn_once(task)
        return task, best

    def try_again(self, task: Task, failure: Outcome) -> None:
        self._failures[task] += 1
        self.unsent.appendleft(task)
        if fault := failure.error or failure.crash:
            self._faults.setdefault(_place_of(fault), []).append(fault)
            self._untold[task] = fault
        if (times := self._failures[task]) >= (_MOST_LOSSES if failure.lost else _MOST_ERRORS):
            cause = fault or "Each time, its worker died or hung. Check the machine's memory."
            if failure.error and _place_of(cause) in self._told:
                cause = f"{last_line(cause)}\nAn earlier warning has its traceback."
            raise PoprayError(f"{self._name_of(task)} failed {times} times in a row.\n{cause}")

    def _warn_once(self, task: Task) -> None:
        """Warn of a fault once its task has succeeded. If it never does, the run's error reports it."""
        if (fault := self._untold.pop(task, None)) and _place_of(fault) not in self._told:
            self._told.add(_place_of(fault))
            message = f"{self._name_of(task)} failed, and succeeded when it was tried again.\n{fault.strip()}"
            warnings.warn(message, PoprayWarning, stacklevel=2)


def _place_of(fault: str) -> str:
    return "".join(re.findall(r'File ".*", line \d+', fault)) or fault


def run_all(pool: Pool, tasks: Iterable[Task], job_for: Callable[[Task], Job], name: str) -> list[Any]:
    """The tasks' changes, in order."""
    attempts, done = Attempts[Task](lambda task, _: job_for(task), lambda _: name), dict.fromkeys(tasks)
    attempts.unsent += done
    while attempts.unsent or attempts.running:
        while attempts.unsent and pool.room:
            attempts.send(pool, attempts.unsent.popleft())
        ended = [attempts.receive(one, None) for one in pool.collect(POLL_SECONDS)]
        for task, outcome in filter(None, ended):
            done[task] = outcome.change
            if outcome.lost or outcome.error is not None:
                attempts.try_again(task, outcome)
    return list(done.values())
