"""A pool that works in threads, and hands each thread's place over to a Ray actor as one becomes ready."""

from popray.popmusic.pool import Job, Outcome, Pool
from popray.runtime.ray_pool import RayPool

_POLL_SECONDS = 0.02  # while both have jobs, since the driver cannot wait for the two at once


class HandoverPool:
    """The threads take their places back if actors are lost, or Ray fails."""

    def __init__(self, threads: Pool, actors: RayPool) -> None:
        self._threads, self._actors, self._in_threads = threads, actors, 0

    @property
    def workers(self) -> int:
        return max(self._threads.workers, self._actors.ready_actors)

    @property
    def room(self) -> int:
        in_actors = self._actors.room if self._actors.ready_actors else 0
        return max(0, in_actors + self._free_threads)

    def submit(self, job: Job) -> None:
        if self._free_threads > 0:
            self._threads.submit(job)
            self._in_threads += 1
        else:
            self._actors.submit(job)

    def collect(self, timeout: float) -> list[Outcome]:
        outcomes = []
        if self._in_threads:
            outcomes = self._threads.collect(
                min(timeout, _POLL_SECONDS) if self._actors.ready_actors else timeout
            )
            self._in_threads, timeout = self._in_threads - len(outcomes), 0.0
        return outcomes + self._actors.collect(timeout)

    @property
    def _free_threads(self) -> int:
        """Below 0 while threads finish their jobs in places that are now actors'."""
        return self.workers - self._actors.ready_actors - self._in_threads
