"""Keeping a number of actors busy in the Ray session that this process has open."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

import ray

from popray.errors import PoprayError
from popray.popmusic.pool import Job
from popray.runtime.actor import Worker
from popray.runtime.messages import Done, Failed, Lost, Order, Ready, Report
from popray.runtime.roster import BEAT_SECONDS, QUIET_BEATS, Member, Roster

FALSE_STARTS = 3  # deaths in a row before being ready, for each actor that has a CPU, that end the crew
CLOSING_SECONDS = 0.4

Step = Callable[[Member, Any], None]


class ActorCrew:
    """Actors join as Ray finds room for them; the dead and the silent are replaced, the spare released.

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
        self._roster, self._report = Roster(size), report
        self._preparation = (prepare, environment or {})
        # An actor's second thread gives its pulse while the first is in a job.
        self._kind: Any = ray.remote(Worker).options(num_cpus=1, max_concurrency=2, runtime_env=runtime_env)
        self._waiting: deque[tuple[Order, float]] = deque()
        self._false_starts, self._may_hire = 0, True
        self._next_beat = time.monotonic() + BEAT_SECONDS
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
            _require_session()
            self._hire()
            while step := self._next_step():
                _require_session()
                step()
                self._hire()
                self._dispatch()
        except Exception as error:
            self._report(Failed.because(error))
        finally:
            for member in self._roster.members:
                _dismiss(member.actor)

    def _next_step(self) -> Callable[[], None] | None:
        if (seconds := self._next_beat - time.monotonic()) > 0:
            with suppress(Empty):
                return self._inbox.get(timeout=seconds)
        self._next_beat = time.monotonic() + BEAT_SECONDS
        return self._beat

    def _beat(self) -> None:
        self._may_hire = True
        for member in self._roster.beat(bool(self._waiting)):
            self._drop(member)
        for member in self._roster.members:
            if member.silence == QUIET_BEATS:
                self._then(member, member.actor.pulse.remote(), lambda *_: None)

    def _hire(self) -> None:
        # One that has no CPU yet stays in Ray's queue, where an autoscaler sees it and a new node gets it.
        for _ in range(self._roster.vacancies if self._may_hire else 0):
            self._roster.members.add(member := Member(self._kind.remote()))
            self._then(member, member.actor.pulse.remote(), self._prepare)

    def _dispatch(self) -> None:
        while self._waiting and self._roster.idle:
            member, (order, since) = self._roster.idle.pop(), self._waiting.popleft()
            member.job = order.number
            call = member.actor.run.remote(order.number, order.parcel, time.monotonic() - since)
            self._then(member, call, self._finish)
        while self._waiting and not self._roster.ready:  # a job never waits for an actor to start
            self._report(Lost(self._waiting.popleft()[0].number, "nobody"))

    def _then(self, member: Member, call: Any, step: Step) -> None:
        call.future().add_done_callback(
            lambda answer: self._inbox.put(partial(self._hear, member, answer, step))
        )

    def _hear(self, member: Member, answer: Future[Any], step: Step) -> None:
        if member not in self._roster.members:
            return  # it was given up, and its job with it
        if (error := answer.exception()) is None:
            member.silence = 0
            step(member, answer.result())
            return
        if not member.ready:
            self._count_false_start(error)
        self._drop(member)

    def _count_false_start(self, error: BaseException) -> None:
        self._may_hire = False  # until the next beat: a node that fails at once must not be flooded
        if self._roster.ready:
            return  # others work, so the trouble is with one node
        if isinstance(error, ray.exceptions.RayTaskError):  # it would raise in the next actor too
            raise PoprayError(f"a worker could not get ready: {error.cause!r}")
        self._false_starts += 1
        placed = sum(member.name is not None for member in self._roster.members)
        if self._false_starts >= FALSE_STARTS * max(2, placed):
            last_words = str(error).strip().rpartition("\n")[2][:200]
            raise PoprayError(f"workers keep dying as they start: {last_words}")

    def _prepare(self, member: Member, name: str) -> None:
        member.name = name
        self._then(member, member.actor.prepare.remote(*self._preparation), self._welcome)

    def _welcome(self, member: Member, _: None) -> None:
        self._false_starts = 0
        self._roster.rest(member)
        self._report(Ready(self._roster.ready))

    def _finish(self, member: Member, parcel: bytes) -> None:
        assert member.job is not None
        done = Done(member.job, parcel)
        self._roster.rest(member)
        self._dispatch()  # before the report, which wakes the driver to compete for a core
        self._report(done)

    def _drop(self, member: Member) -> None:
        self._roster.remove(member)
        if member.ready:
            self._report(Ready(self._roster.ready))
        if member.job is not None:
            self._report(Lost(member.job, str(member.name)))
        _dismiss(member.actor)  # it may only be frozen or out of reach, and still hold its CPU


def _require_session() -> None:
    # Any call into a Ray that has been shut down would quietly start a new one.
    if not ray.is_initialized():
        raise PoprayError("the Ray session was shut down")


def _dismiss(actor: Any) -> None:
    if ray.is_initialized():
        with suppress(Exception):
            ray.kill(actor)
