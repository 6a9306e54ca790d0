"""The pool whose workers are threads of this process. It is ready at once, and copies nothing."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from popray.common.budget import CancellableBudget
from popray.popmusic.pool import Job, Outcome
from popray.workers.children import Children


class InProcessPool:
    """With one thread, each job runs inside `collect`, in the caller's own thread.

    Several threads share the GIL, so they suit kernels that release it, and isolated jobs.
    """

    def __init__(self, threads: int = 1, prepare: Callable[[], None] | None = None) -> None:
        """`prepare` is for the child processes of isolated jobs."""
        self._threads, self._busy, self._children = threads, 0, Children(prepare)
        self._executor, self._until_closed = ThreadPoolExecutor(threads, "thread"), CancellableBudget()
        self._for_caller: list[Job] = []
        self._inbox: SimpleQueue[Any] = SimpleQueue()

    @property
    def workers(self) -> int:
        return self._threads

    @property
    def room(self) -> int:
        return self._threads - self._busy

    def submit(self, job: Job) -> None:
        self._busy += 1
        if self._threads == 1:
            self._for_caller.append(job)
        else:
            self._executor.submit(self._run, job.number, self._children.runner(job, self._until_closed))

    def run_aside(self, job: Job) -> Future[Outcome]:
        self._run_in_own_thread(job, future := Future[Outcome]())
        return future

    def collect(self, timeout: float) -> list[Outcome]:
        outcomes = []
        while self._for_caller:
            self._busy -= 1
            outcome = self._children.runner(self._for_caller.pop())("driver")
            outcomes.append(replace(outcome, held_up_driver=True))
        timeout = 0.0 if outcomes else min(max(timeout, 0.0), threading.TIMEOUT_MAX)
        with suppress(Empty):
            message = self._inbox.get(timeout=timeout)
            while True:
                outcomes += self._outcomes_of(message)
                message = self._inbox.get_nowait()
        return outcomes

    def close(self) -> None:
        """End the running jobs at their next look at the clock."""
        self._until_closed.cancel()
        self._executor.shutdown()
        self._children.close()

    def _run(self, number: int, run: Callable[[str], Outcome]) -> None:
        name = threading.current_thread().name.replace("_", " ")
        try:
            self._inbox.put(run(name))
        except OSError as error:  # no child process could be started
            crash = f"A worker could not start: {error}."
            self._inbox.put(Outcome(number, name, 0.0, lost=True, crash=crash))

    def _run_in_own_thread(self, job: Job, future: Future[Outcome]) -> None:
        """`close` does not wait for this thread, since its job may seldom check its budget."""
        run = partial(job.run, "thread", self._until_closed)
        threading.Thread(target=lambda: future.set_result(run()), name="aside", daemon=True).start()

    def _outcomes_of(self, message: Any) -> list[Outcome]:
        self._busy -= 1
        return [message]
