"""A pool of threads in this process, for optimisers whose time goes into kernels that release the GIL."""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from copy import deepcopy
from dataclasses import replace

from popray.common.budget import CancellableBudget
from popray.popmusic.pool import IN_DRIVER, Job, Outcome
from popray.runtime.in_process import run_job


class ThreadPool:
    """Unlike Ray it is ready at once, but its jobs take turns at whatever they do in Python."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._threads, self._until_closed = ThreadPoolExecutor(workers, "popray"), CancellableBudget()
        self._running: dict[Future[Outcome], str] = {}  # and the worker's name
        self._idle = [f"{IN_DRIVER} thread {number}" for number in range(workers, 0, -1)]

    @property
    def room(self) -> int:
        return len(self._idle)

    def submit(self, job: Job) -> None:
        job, worker = replace(job, subproblem=deepcopy(job.subproblem)), self._idle.pop()  # it owns its copy
        self._running[self._threads.submit(run_job, job, worker, self._until_closed)] = worker

    def collect(self, timeout: float) -> list[Outcome]:
        ended = wait(self._running, timeout, FIRST_COMPLETED).done
        self._idle += [self._running.pop(future) for future in ended]
        return [future.result() for future in ended]

    def close(self) -> None:
        """End the running jobs at their next look at the clock."""
        self._until_closed.cancel()
        self._threads.shutdown()
