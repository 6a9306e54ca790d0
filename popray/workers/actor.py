"""The class that each Ray actor runs."""

import os
import pickle
import socket
import time
import traceback
from dataclasses import replace

from popray.popmusic.pool import Outcome
from popray.workers.replicas import News, Replica


class Worker:
    def __init__(self) -> None:
        self._name, self._replica = f"{socket.gethostname()}:{os.getpid()}", Replica()

    def ping(self) -> str:
        """Return this worker's name. It answers during a job too, unless it is frozen or unreachable."""
        return self._name

    def prepare(self, payload: bytes, environment: dict[str, str]) -> None:
        os.environ.update(environment)
        if (prepare := pickle.loads(payload)) is not None:
            prepare()
        # Imported late: it loads numba, which reads environment variables that `prepare` may set.
        from popray.workers.pickling import pack

        self._pack = pack

    def run(self, number: int, jobs: bytes, waited: float, known: int | None, *news: News) -> bytes:
        """Run a bundle that has been queued for `waited` seconds, and return its pickled outcomes.

        If it reads a shared state, `known` and `news` are for `Replica.update`.
        """
        began = time.monotonic() - waited
        try:
            if known is not None:
                self._replica.update(known, *news)
            shared = None if known is None else self._replica.shared
            timed = (
                replace(job, seconds=job.seconds - (time.monotonic() - began), shared=shared)
                for job in pickle.loads(jobs)
            )
            return self._pack([job.run(self._name) for job in timed])
        except Exception:  # the optimiser cannot be imported here, or its change cannot be pickled
            return self._pack([Outcome(number, self._name, 0.0, error=traceback.format_exc())])
