"""The pool with a single worker, which is the caller's own thread."""

import time
import traceback

from popray.common.budget import UNLIMITED, Budget
from popray.popmusic.pool import IN_DRIVER, Job, Outcome


def run_job(job: Job, worker: str, within: Budget = UNLIMITED) -> Outcome:
    """Run a job. An exception from the optimiser becomes the outcome's `error`."""
    began = time.monotonic()
    try:
        return job.run(worker, within)
    except Exception:
        return Outcome(job.number, worker, time.monotonic() - began, error=traceback.format_exc())


class InProcessPool:
    """Holds one job, and runs it inside `collect` however long that takes."""

    def __init__(self) -> None:
        self._job: Job | None = None

    @property
    def workers(self) -> int:
        return 1

    @property
    def room(self) -> int:
        return 1 if self._job is None else 0

    def submit(self, job: Job) -> None:
        if not self.room:
            raise RuntimeError("the pool has no room: collect before submitting more")
        self._job = job

    def collect(self, timeout: float) -> list[Outcome]:
        job, self._job = self._job, None
        return [] if job is None else [run_job(job, IN_DRIVER)]
