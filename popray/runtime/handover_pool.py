"""A pool that works in threads until Ray's actors are ready, and then hands over to them."""

from popray.popmusic.pool import Job, Outcome, Pool

_POLL_SECONDS = 0.02  # while both have jobs, since the driver cannot wait for the two at once


class HandoverPool:
    def __init__(self, threads: Pool, actors: Pool) -> None:
        """`actors` must have no room until it can take over."""
        self._threads, self._actors = threads, actors
        self._in_threads, self._is_handed_over = 0, False

    @property
    def workers(self) -> int:
        return (self._actors if self._is_handed_over else self._threads).workers

    @property
    def room(self) -> int:
        return max(0, self._actors.room - self._in_threads) if self._is_handed_over else self._threads.room

    def submit(self, job: Job) -> None:
        if self._is_handed_over:
            self._actors.submit(job)
        else:
            self._threads.submit(job)
            self._in_threads += 1

    def collect(self, timeout: float) -> list[Outcome]:
        outcomes = []
        if self._in_threads:
            outcomes = self._threads.collect(min(timeout, _POLL_SECONDS) if self._is_handed_over else timeout)
            self._in_threads, timeout = self._in_threads - len(outcomes), 0.0
        outcomes += self._actors.collect(timeout)
        self._is_handed_over |= self._actors.room > 0
        return outcomes
