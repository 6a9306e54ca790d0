"""The pool of several workers, in which a job never waits for Ray."""

import pickle
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

from popray.errors import PoprayWarning
from popray.popmusic.pool import IN_DRIVER, Job, Outcome
from popray.runtime.in_process import InProcessPool
from popray.runtime.messages import Crew, Done, Failed, Lost, News, Ready, Report


class HybridPool:
    """Runs jobs on a crew's actors while any is ready, and otherwise in this process.

    News is read only inside `collect`, so `workers` and `room` never change under the caller.
    """

    def __init__(self, start_crew: Callable[[Report], Crew], long_jobs: bool = False) -> None:
        self._start_crew, self._long_jobs = start_crew, long_jobs
        self._crew: Crew | None = None
        self._starting = threading.Lock()
        self._closed = threading.Event()
        self._news: SimpleQueue[News] = SimpleQueue()
        self._here = InProcessPool()
        self._actors = 0
        self._away: set[int] = set()  # the numbers of the jobs that the crew has
        self._ended: list[Outcome] = []
        self._failed = False

    def start(self, patience: float) -> None:
        """Start the crew in the background, unless the pool closes within `patience` seconds."""
        threading.Thread(target=self._start, args=(patience,), name="popray-start", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        with self._starting:
            if self._crew is not None:
                self._crew.close()

    @property
    def workers(self) -> int:
        return max(1, self._actors)

    @property
    def room(self) -> int:
        if not self._actors:
            return self._here.room if self._failed or not self._long_jobs else 0
        # A spare job lets an actor go on while the driver merges. More would only grow stale.
        spare = (self._actors + 2) // 4
        return max(0, self._actors + spare - len(self._away))

    def submit(self, job: Job) -> None:
        if not self._actors or self._crew is None:
            self._here.submit(job)
            return
        try:
            self._crew.submit(job)
        except Exception:
            self._ended.append(Outcome(job.number, IN_DRIVER, 0.0, error=traceback.format_exc()))
        else:
            self._away.add(job.number)

    def collect(self, timeout: float) -> list[Outcome]:
        self._ended += self._here.collect(timeout)
        with suppress(Empty):
            if not self._ended:
                self._hear(self._news.get(timeout=min(max(timeout, 0.0), threading.TIMEOUT_MAX)))
            while True:
                self._hear(self._news.get_nowait())
        ended, self._ended = self._ended, []
        return ended

    def _start(self, patience: float) -> None:
        self._closed.wait(min(patience, threading.TIMEOUT_MAX))
        with self._starting:
            try:
                if not self._closed.is_set():
                    self._crew = self._start_crew(self._news.put)
            except Exception as error:
                self._news.put(Failed.because(error))

    def _hear(self, news: News) -> None:
        if self._failed:
            return
        match news:
            case Ready(actors):
                with self._starting:  # a quick crew can report before `_start` has stored it
                    self._actors = actors
            case Done(number, parcel) if number in self._away:
                self._away.remove(number)
                self._ended.append(pickle.loads(parcel))
            case Lost(number, worker) if number in self._away:
                self._away.remove(number)
                self._ended.append(Outcome(number, worker, 0.0, lost=True))
            case Failed(cause):
                self._give_up(cause)

    def _give_up(self, cause: str) -> None:
        self._failed, self._actors = True, 0
        self._ended += [Outcome(number, "nobody", 0.0, lost=True) for number in sorted(self._away)]
        self._away.clear()
        self.close()
        self._announce(cause)

    def _announce(self, cause: str) -> None:
        warnings.warn(
            f"Ray is not available ({cause}), so the run goes on in one process. "
            "To do without Ray from the start, ask for one worker (--workers 1).",
            PoprayWarning,
            stacklevel=5,
        )
