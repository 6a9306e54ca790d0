"""What runs inside one Ray actor."""

import os
import pickle
import socket
import traceback
from dataclasses import replace

from popray.popmusic.pool import Outcome
from popray.runtime.in_process import attempt


class Worker:
    def __init__(self) -> None:
        self._name = f"{socket.gethostname()}:{os.getpid()}"

    def pulse(self) -> str:
        """This worker's name. Answered during a job too, unless the process is frozen or cut off."""
        return self._name

    def prepare(self, parcel: bytes, environment: dict[str, str]) -> None:
        os.environ.update(environment)
        if (prepare := pickle.loads(parcel)) is not None:
            prepare()
        # Imported late: it loads numba, which reads settings that `prepare` may have had to make.
        from popray.runtime.parcels import pack

        self._pack = pack

    def run(self, number: int, parcel: bytes, waited: float) -> bytes:
        """Turn a packed job, which has been queued for `waited` seconds, into a packed outcome."""
        try:
            job = pickle.loads(parcel)
            return self._pack(attempt(replace(job, seconds=job.seconds - waited), self._name))
        except Exception:  # the optimiser cannot be imported here, or its change cannot be pickled
            return self._pack(Outcome(number, self._name, 0.0, error=traceback.format_exc()))
