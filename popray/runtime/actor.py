"""The class that each Ray actor runs."""

import os
import pickle
import socket
import traceback
from dataclasses import replace

from popray.popmusic.pool import Outcome
from popray.runtime.in_process import run_job


class Worker:
    def __init__(self) -> None:
        self._name = f"{socket.gethostname()}:{os.getpid()}"

    def ping(self) -> str:
        """Return this worker's name. It answers during a job too, unless it is frozen or unreachable."""
        return self._name

    def prepare(self, payload: bytes, environment: dict[str, str]) -> None:
        os.environ.update(environment)
        if (prepare := pickle.loads(payload)) is not None:
            prepare()
        # Imported late: it loads numba, which reads environment variables that `prepare` may set.
        from popray.runtime.pickling import pack

        self._pack = pack

    def run(self, number: int, payload: bytes, waited: float) -> bytes:
        """Run a pickled job that has been queued for `waited` seconds, and return its pickled outcome."""
        try:
            job = pickle.loads(payload)
            return self._pack(run_job(replace(job, seconds=job.seconds - waited), self._name))
        except Exception:  # the optimiser cannot be imported here, or its change cannot be pickled
            return self._pack(Outcome(number, self._name, 0.0, error=traceback.format_exc()))
