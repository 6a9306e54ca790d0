"""The pool of Ray actors, which runs jobs in this process while no actor is ready."""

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
from popray.runtime.messages import (
    ActorGroup,
    ActorsReady,
    Event,
    EventCallback,
    GroupFailed,
    JobDone,
    JobLost,
)


class RayPool:
    """Runs jobs on an actor group while any of its actors is ready, and otherwise in this process.

    Events are read only inside `collect`, so `workers` and `room` change only when the caller calls the pool.
    """

    def __init__(self, start_group: Callable[[EventCallback], ActorGroup], long_jobs: bool = False) -> None:
        self._start_group, self._long_jobs = start_group, long_jobs
        self._group: ActorGroup | None = None
        self._start_lock = threading.Lock()
        self._closed = threading.Event()
        self._events: SimpleQueue[Event] = SimpleQueue()
        self._in_process = InProcessPool()
        self._actors = 0
        self._in_flight: set[int] = set()  # the numbers of the jobs sent to actors
        self._outcomes: list[Outcome] = []
        self._failed = False

    def start(self, patience: float) -> None:
        """Start the actor group in the background, unless the pool closes within `patience` seconds."""
        threading.Thread(target=self._start, args=(patience,), name="popray-start", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        with self._start_lock:
            if self._group is not None:
                self._group.close()

    @property
    def ready_actors(self) -> int:
        return self._actors

    @property
    def workers(self) -> int:
        return max(1, self._actors)

    @property
    def room(self) -> int:
        if not self._actors:
            return self._in_process.room if self._failed or not self._long_jobs else 0
        # A queued job lets an actor continue while the driver merges. More of them would only grow stale.
        spare = (self._actors + 2) // 4
        return max(0, self._actors + spare - len(self._in_flight))

    def submit(self, job: Job) -> None:
        if not self._actors or self._group is None:
            self._in_process.submit(job)
            return
        try:
            self._group.submit(job)
        except Exception:
            self._outcomes.append(Outcome(job.number, IN_DRIVER, 0.0, error=traceback.format_exc()))
        else:
            self._in_flight.add(job.number)

    def collect(self, timeout: float) -> list[Outcome]:
        self._outcomes += self._in_process.collect(timeout)
        with suppress(Empty):
            if not self._outcomes:
                self._handle_event(self._events.get(timeout=min(max(timeout, 0.0), threading.TIMEOUT_MAX)))
            while True:
                self._handle_event(self._events.get_nowait())
        outcomes, self._outcomes = self._outcomes, []
        return outcomes

    def _start(self, patience: float) -> None:
        self._closed.wait(min(patience, threading.TIMEOUT_MAX))
        with self._start_lock:
            try:
                if not self._closed.is_set():
                    self._group = self._start_group(self._events.put)
            except Exception as error:
                self._events.put(GroupFailed.from_error(error))

    def _handle_event(self, event: Event) -> None:
        if self._failed:
            return
        match event:
            case ActorsReady(actors):
                # The group can send this event before `_start` has stored the group.
                with self._start_lock:
                    self._actors = actors
            case JobDone(number, payload) if number in self._in_flight:
                self._in_flight.remove(number)
                self._outcomes.append(pickle.loads(payload))
            case JobLost(number, worker) if number in self._in_flight:
                self._in_flight.remove(number)
                self._outcomes.append(Outcome(number, worker, 0.0, lost=True))
            case GroupFailed(cause):
                self._abandon_ray(cause)

    def _abandon_ray(self, cause: str) -> None:
        self._failed, self._actors = True, 0
        self._outcomes += [Outcome(number, "nobody", 0.0, lost=True) for number in sorted(self._in_flight)]
        self._in_flight.clear()
        self.close()
        self._report_failure(cause)

    def _report_failure(self, cause: str) -> None:
        warnings.warn(
            f"Ray is not available ({cause}), so the run continues in one process. "
            "To do without Ray from the start, ask for one worker (--workers 1).",
            PoprayWarning,
            stacklevel=5,
        )
