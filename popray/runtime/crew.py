"""Keeping a number of actors busy in the Ray session that this process has open."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

import ray

from popray.errors import PoprayError
from popray.popmusic.pool import Job
from popray.runtime.actor import Worker
from popray.runtime.messages import Done, Failed, Lost, Order, Ready, Report

FALSE_STARTS = 3  # deaths in a row before being ready, for each actor wanted, that end the crew
CLOSING_SECONDS = 0.4


class ActorCrew:
    """Actors join as Ray finds room for them, and the dead are replaced.

    One thread owns all the state; callers and Ray's callbacks only leave steps in its inbox.
    Orders wait here rather than at an actor, so that none is stuck behind a long job.
    """

    def __init__(
        self,
        size: int,
        prepare: bytes,
        report: Report,
        *,
        runtime_env: dict[str, Any] | None = None,
        environment: dict[str, str] | None = None,
    ) -> None:
        """`environment` is set in each actor just before it calls the packed function `prepare`."""
        self._size, self._report = size, report
        self._preparation = (prepare, environment or {})
        self._kind: Any = ray.remote(Worker).options(num_cpus=1, runtime_env=runtime_env)
        self._hired: list[Any] = []
        self._names: dict[Any, str] = {}  # of the actors that are ready
        self._idle: deque[Any] = deque()
        self._waiting: deque[tuple[Order, float]] = deque()
        self._false_starts = 0
        self._inbox: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="popray-crew", daemon=True)
        self._thread.start()

    def submit(self, job: Job) -> None:
        from popray.runtime.parcels import pack  # loads numba, which a crew that only relays can skip

        self.relay(Order(job.number, pack(job)))

    def relay(self, order: Order) -> None:
        self._inbox.put(partial(self._waiting.append, (order, time.monotonic())))

    def close(self) -> None:
        self._inbox.put(None)
        self._thread.join(CLOSING_SECONDS)

    def _serve(self) -> None:
        try:
            self._hire()
            while step := self._inbox.get():
                step()
                self._hire()
                self._dispatch()
        except Exception as error:
            self._report(Failed.because(error))
        finally:
            for actor in self._hired:
                _dismiss(actor)

    def _hire(self) -> None:
        # Any call into a Ray that has been shut down would quietly start a new one.
        if not ray.is_initialized():
            raise PoprayError("the Ray session was shut down")
        while len(self._hired) < self._size:
            actor = self._kind.remote()
            self._hired.append(actor)
            self._then(actor.prepare.remote(*self._preparation), partial(self._welcome, actor))

    def _dispatch(self) -> None:
        while self._waiting and self._idle:
            actor, (order, since) = self._idle.popleft(), self._waiting.popleft()
            call = actor.run.remote(order.number, order.parcel, time.monotonic() - since)
            self._then(call, partial(self._finish, actor, order.number))
        while self._waiting and not self._names:  # a job never waits for an actor to start
            self._report(Lost(self._waiting.popleft()[0].number, "nobody"))

    def _then(self, call: Any, step: Callable[[Future[Any]], None]) -> None:
        call.future().add_done_callback(lambda answer: self._inbox.put(partial(step, answer)))

    def _welcome(self, actor: Any, answer: Future[str]) -> None:
        error = answer.exception()
        if error is None:
            self._false_starts = 0
            self._names[actor] = answer.result()
            self._idle.append(actor)
            self._report(Ready(len(self._names)))
        elif isinstance(error, ray.exceptions.RayTaskError):  # it would raise in the next actor too
            raise PoprayError(f"a worker could not get ready: {error.cause!r}")
        else:
            self._false_starts += 1
            if self._false_starts >= FALSE_STARTS * self._size:
                raise PoprayError("workers keep dying as they start")
            self._drop(actor)

    def _finish(self, actor: Any, number: int, answer: Future[bytes]) -> None:
        if answer.exception() is None:
            self._idle.append(actor)
            self._dispatch()  # before the report, which wakes the driver to compete for a core
            self._report(Done(number, answer.result()))
        else:
            name = self._names.pop(actor)
            self._drop(actor)
            self._report(Ready(len(self._names)))
            self._report(Lost(number, name))

    def _drop(self, actor: Any) -> None:
        self._hired.remove(actor)
        _dismiss(actor)  # it may only have been unreachable, and still hold its core


def _dismiss(actor: Any) -> None:
    if ray.is_initialized():
        with suppress(Exception):
            ray.kill(actor)
