"""The pool whose workers are Ray actors, on this machine or on a cluster."""

import math
import pickle
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from itertools import chain
from queue import Empty

from popray.errors import PoprayError, PoprayWarning
from popray.popmusic.pool import Job, Outcome
from popray.workers.children import pass_on
from popray.workers.in_process import InProcessPool
from popray.workers.messages import (
    ActorGroup,
    ActorsReady,
    Bundle,
    BundleDone,
    BundleLost,
    Event,
    EventCallback,
    GroupFailed,
)
from popray.workers.pickling import pack
from popray.workers.replicas import Feed

CONNECT_TIMEOUT_SECONDS = 60.0  # reached only if a head accepts connections but never answers
_BUNDLE_SECONDS = 0.04  # enough work to outweigh the cost of a call
_LARGEST_BUNDLE = 32  # in a larger one, the last subproblems would be stale before they ran
_SMOOTHING = 0.1  # the newest job's weight in the moving average of their durations


class RayPool(InProcessPool):
    """After `wait` seconds without an actor this process does the jobs, so that a run never depends on Ray.

    Short jobs travel in bundles. `workers` and `room` change only when the caller calls the pool.
    """

    def __init__(
        self, start_group: Callable[[EventCallback], ActorGroup], threads: int = 1, wait: float = 0.0
    ) -> None:
        super().__init__(threads)
        self._start_group, self._wait, self._start_lock = start_group, wait, threading.Lock()
        self._group: ActorGroup | None = None
        self._closed, self._feed, self._mean_seconds = threading.Event(), Feed(), _BUNDLE_SECONDS
        self._actors, self._last_had_actors, self._works_here = 0, time.monotonic(), wait == 0
        self._is_cluster = self._has_had_actors = False
        self._waiting: list[Job] = []
        self._aside: dict[int, tuple[Job, Future[Outcome], float]] = {}  # and when it was sent
        self._in_flight: dict[int, list[int]] = {}  # a bundle's jobs, by the number of its first

    def start(self, patience: float) -> None:
        """Start the actors in the background, unless the pool closes within `patience` seconds."""
        threading.Thread(target=self._start, args=(patience,), name="popray-start", daemon=True).start()

    def join_cluster(self) -> None:
        """Wait until the cluster accepts the connection, which may be long before it has a free CPU."""
        self._start(0.0)
        try:
            event = self._inbox.get(timeout=CONNECT_TIMEOUT_SECONDS)
        except Empty:
            event = GroupFailed("The Ray cluster does not answer. Check it with `ray status`.")
        if isinstance(event, GroupFailed):
            raise PoprayError(event.cause)
        self._is_cluster, self._last_had_actors = True, time.monotonic()

    def close(self) -> None:
        self._stop_actors()
        super().close()

    @property
    def workers(self) -> int:
        return max(1, self._actors - len(self._aside)) if self._actors else super().workers

    @property
    def room(self) -> int:
        if not self._actors:
            return super().room * self._works_here
        size = min(_LARGEST_BUNDLE, max(1, int(_BUNDLE_SECONDS / max(self._mean_seconds, 1e-6))))
        return max(0, self._room_for_bundles * size - len(self._waiting))

    def submit(self, job: Job) -> None:
        if not self._actors:
            super().submit(job)
            return
        self._waiting.append(job)
        if 2 * self._mean_seconds > _BUNDLE_SECONDS:
            self._send()

    def run_aside(self, job: Job) -> Future[Outcome]:
        """The job takes an actor if there are at least two. Otherwise, or if that is lost, it runs here."""
        if self._actors < 2:
            return super().run_aside(job)
        self._aside[job.number] = job, (future := Future[Outcome]()), time.monotonic()
        self._send()
        self._waiting.append(job)
        self._send()
        return future

    def collect(self, timeout: float) -> list[Outcome]:
        self._send()
        outcomes, now = super().collect(timeout), time.monotonic()
        for outcome in (outcome for outcome in outcomes if outcome.number in self._aside):
            job, future, since = self._aside.pop(outcome.number)
            if outcome.lost:
                self._run_in_own_thread(replace(job, seconds=job.seconds - (now - since)), future)
            else:
                future.set_result(outcome)
        if self._actors:
            self._last_had_actors, self._works_here = now, self._wait == 0
        elif not self._works_here and now - self._last_had_actors >= self._wait:
            self._works_here = True
            _warn(
                f"No worker on the Ray cluster has been ready for {self._wait:.0f} s, so this process works "
                "until one is. A new node first compiles the search; `ray status` shows free CPUs."
            )
        return outcomes

    @property
    def _room_for_bundles(self) -> int:
        """A few queued bundles keep the actors busy while the driver merges. More would only grow stale."""
        return self._actors + (self._actors + 2) // 4 - len(self._in_flight)

    def _send(self) -> None:
        while self._waiting and self._group is not None:
            size = math.ceil(len(self._waiting) / max(1, self._room_for_bundles))
            jobs, self._waiting = self._waiting[:size], self._waiting[size:]
            self._in_flight[number := jobs[0].number] = [job.number for job in jobs]
            try:
                payload = pack([replace(job, shared=None) for job in jobs])
                self._group.submit(Bundle(number, payload, self._feed.news(jobs[0].shared)))
            except Exception:
                failed = [Outcome(job.number, "driver", 0.0, error=traceback.format_exc()) for job in jobs]
                self._inbox.put(BundleDone(number, pack(failed)))

    def _outcomes_of(self, message: Event | Outcome) -> list[Outcome]:
        match message:
            case Outcome():
                return super()._outcomes_of(message)
            case ActorsReady(actors) if not self._closed.is_set():
                with self._start_lock:  # the group can send this before `_start` has stored the group
                    self._actors, self._has_had_actors = actors, self._has_had_actors or actors > 0
            case BundleDone(number, payload) if number in self._in_flight:
                numbers, outcomes = self._in_flight.pop(number), pickle.loads(payload)
                for text, stream in zip(outcomes[0].printed, (sys.stdout, sys.stderr), strict=True):
                    pass_on(text, stream)
                for outcome in outcomes:
                    mean = self._mean_seconds + _SMOOTHING * (outcome.seconds - self._mean_seconds)
                    self._mean_seconds = min(mean, 2 * _BUNDLE_SECONDS)
                # An actor that cannot unpickle a bundle has one answer for all its jobs.
                return outcomes + [replace(outcomes[0], number=other) for other in numbers[len(outcomes) :]]
            case BundleLost(number, worker):
                return [Outcome(each, worker, 0.0, lost=True) for each in self._in_flight.pop(number, ())]
            case GroupFailed(cause) if not self._closed.is_set():
                lost, self._in_flight = [*chain(*self._in_flight.values())], {}
                self._give_up(cause)
                return [Outcome(number, "nobody", 0.0, lost=True) for number in lost]
        return []

    def _start(self, patience: float) -> None:
        self._closed.wait(min(patience, threading.TIMEOUT_MAX))
        with self._start_lock:
            try:
                if not self._closed.is_set():
                    self._group = self._start_group(self._inbox.put)
            except Exception as error:
                self._inbox.put(GroupFailed.from_error(error))

    def _stop_actors(self) -> None:
        self._closed.set()
        with self._start_lock:
            group, self._group, self._actors = self._group, None, 0
        if group is not None:
            group.close()

    def _give_up(self, cause: str) -> None:
        self._stop_actors()
        self._works_here = True
        if not self._is_cluster:
            _warn(
                f"Ray is not available ({cause}), so the run continues in one process. "
                "To do without Ray from the start, ask for one worker (--workers 1)."
            )
        elif (is_headless := "Failed to connect to GCS" in cause) or self._has_had_actors:
            cause = "its head no longer answers" if is_headless else cause  # Ray's own is a whole paragraph
            _warn(f"The Ray cluster can no longer be used ({cause}), so the run continues in one process.")
        else:
            raise PoprayError(
                f"No worker could start on the Ray cluster: {cause}. Its nodes need popray's dependencies, "
                "in the versions that this machine has."
            )


def _warn(message: str) -> None:
    warnings.warn(message, PoprayWarning, stacklevel=2)
