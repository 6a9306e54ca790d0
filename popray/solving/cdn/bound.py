"""The lower bound that `solve --bound` computes beside its search, as one long job."""

from concurrent.futures import Future
from contextlib import suppress

from popray.cdn.bound.background import BackgroundAscent
from popray.cdn.model.instance import Instance
from popray.common.budget import Budget, budget_of
from popray.popmusic.pool import Job, Outcome, Pool

_POLL_SECONDS = 0.05
_LAST_WAIT_SECONDS = 0.6  # past its time, for an actor's answer


class ConcurrentBound:
    def __init__(self, instance: Instance) -> None:
        self._task, self._future, self._budget = _Task(instance), Future[Outcome](), Budget()

    def start(self, pool: Pool, seconds: float) -> None:
        self._future = pool.run_aside(Job(_Task.run, self._task, seconds=seconds))
        self._budget = budget_of(seconds + _LAST_WAIT_SECONDS)

    def wait(self, pool: Pool, stop: str) -> None:
        """Wait for the bound to converge. After a time limit, wait only if an actor has yet to send it."""
        if stop not in ("callback", "time_limit") or (stop == "time_limit" and self._task.work is None):
            with suppress(KeyboardInterrupt):
                while not (self._future.done() or self._budget.expired):
                    pool.collect(_POLL_SECONDS)

    def stop(self) -> None:
        self._task.is_stopped = True  # its thread may not have begun
        if self._task.work is not None:
            self._task.work.stop()

    def value(self, notes: list[str]) -> float | None:
        """Call after `stop`. An error in the bound becomes a note, and the value reached so far is kept."""
        outcome = self._future.result() if self._future.done() else None
        if (found := self._task.found() or (outcome.change if outcome else None)) is None:
            cause = outcome.error if outcome else "The run ended before its worker had answered."
            notes.append(f"There is no bound. {cause}")
            return None
        if found[1] is not None:
            notes.append(f"The bound stopped rising early, because of {found[1]!r}.")
        return float(found[0])


class _Task:
    def __init__(self, instance: Instance) -> None:
        self._instance, self.is_stopped = instance, False
        self.work: BackgroundAscent | None = None  # only in the process where it runs

    def run(self, _: object, budget: Budget) -> tuple[float, Exception | None] | None:
        self.work = work = BackgroundAscent(self._instance, budget)
        if not self.is_stopped:
            work.start()
            work.wait()
        work.stop()
        return self.found()

    def found(self) -> tuple[float, Exception | None] | None:
        return None if self.work is None else (self.work.ascent.value, self.work.error)
