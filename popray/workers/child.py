"""What a worker's child process runs: one isolated job after another.

python -m popray.workers.child CONNECTION_DESCRIPTOR STACK_DESCRIPTOR
"""

import ctypes
import faulthandler
import pickle
import signal
import sys
import time
import traceback
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection

from popray.popmusic.pool import Outcome
from popray.workers.pickling import pack

_PR_SET_PDEATHSIG = 1


def main(connection: Connection, stack: int) -> None:
    libc = ctypes.CDLL(None)
    if sys.platform == "linux":  # elsewhere it outlives a killed worker until its job ends
        libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
    faulthandler.enable(stack, all_threads=False)
    if (prepare := pickle.loads(connection.recv_bytes())) is not None:
        prepare()
    while True:
        reply = _reply_to(connection.recv_bytes())
        libc.fflush(None)  # what a native solver has printed
        connection.send_bytes(reply)


def _reply_to(request: bytes) -> bytes:
    try:
        job, sent = pickle.loads(request)
        return pack(replace(job, seconds=job.seconds - (time.monotonic() - sent)).run(""))
    except Exception:  # the optimiser cannot be imported here, or its change cannot be pickled
        return pack(Outcome(0, "", 0.0, error=traceback.format_exc()))


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError):
        main(Connection(int(sys.argv[1])), int(sys.argv[2]))
