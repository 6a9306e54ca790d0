"""The class that each Ray actor runs."""

import io
import os
import pickle
import socket
import time
import traceback
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace

from popray.popmusic.pool import Outcome
from popray.workers.children import Children
from popray.workers.pickling import pack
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
        self._children = Children(prepare)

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
            with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
                first, *others = (self._children.runner(job)(self._name) for job in timed)
            return pack([replace(first, printed=(out.getvalue(), err.getvalue())), *others])
        except Exception:  # the optimiser cannot be imported here, or its change cannot be pickled
            return pack([Outcome(number, self._name, 0.0, error=traceback.format_exc())])
