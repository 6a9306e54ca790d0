"""A group of Ray actors in the Ray session that this process has open."""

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

from popray.common.tracebacks import last_line
from popray.errors import PoprayError
from popray.workers.actor import Worker
from popray.workers.actor_registry import PING_AFTER_TICKS, TICK_SECONDS, ActorRecord, ActorRegistry
from popray.workers.messages import ActorsReady, Bundle, BundleDone, BundleLost, EventCallback, GroupFailed
from popray.workers.replicas import Log

CLOSE_TIMEOUT_SECONDS = 0.4

ReplyHandler = Callable[[ActorRecord, Any], None]


class RayActorGroup:
    """Keeps up to `size` actors supplied with jobs.

    Actors start as Ray finds CPUs for them. Dead and unresponsive ones are replaced, and idle ones released.

    One thread owns all the state; callers and Ray's callbacks only put tasks in its inbox. Jobs are queued
    here rather than at an actor, so that none is stuck behind a long job.
    """

    def __init__(
        self,
        size: int,
        prepare: bytes,
        on_event: EventCallback,
        *,
        runtime_env: dict[str, Any] | None = None,
        environment: dict[str, str] | None = None,
    ) -> None:
        """`environment` is set in each actor just before it calls the pickled function `prepare`."""
        self._registry, self._on_event = ActorRegistry(size), on_event
        self._prepare_arguments = (prepare, environment or {})
        # An actor's second thread answers pings while the first runs a job.
        self._actor_class: Any = ray.remote(Worker).options(
            num_cpus=1, max_concurrency=2, runtime_env=runtime_env
        )
        self._waiting: deque[tuple[Bundle, float]] = deque()
        self._log = Log(ray.put)
        self._next_tick = time.monotonic() + TICK_SECONDS
        self._inbox: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="popray-actors", daemon=True)
        self._thread.start()

    def submit(self, bundle: Bundle) -> None:
        self._inbox.put(partial(self._enqueue, bundle, time.monotonic()))

    def close(self) -> None:
        self._inbox.put(None)
        self._thread.join(CLOSE_TIMEOUT_SECONDS)

    def _serve(self) -> None:
        try:
            _require_session()
            self._start_actors()
            while task := self._next_task():
                _require_session()
                task()
                self._start_actors()
                self._dispatch()
        except Exception as error:
            self._on_event(GroupFailed.from_error(error))
        finally:
            for record in self._registry.records:
                _kill_actor(record.actor)

    def _next_task(self) -> Callable[[], None] | None:
        if (seconds := self._next_tick - time.monotonic()) > 0:
            with suppress(Empty):
                return self._inbox.get(timeout=seconds)
        self._next_tick = time.monotonic() + TICK_SECONDS
        return self._tick

    def _tick(self) -> None:
        for record in self._registry.tick(bool(self._waiting)):
            self._remove_actor(record)
        for record in self._registry.records:
            if record.silent_ticks == PING_AFTER_TICKS:
                self._on_reply(record, record.actor.ping.remote(), lambda *_: None)

    def _start_actors(self) -> None:
        # An actor with no CPU yet stays in Ray's queue, where it prompts an autoscaler to add a node.
        for _ in range(self._registry.shortfall):
            self._registry.records.add(record := ActorRecord(self._actor_class.remote()))
            self._on_reply(record, record.actor.ping.remote(), self._on_placed)

    def _enqueue(self, bundle: Bundle, since: float) -> None:
        if (news := bundle.news) is not None:
            if news.first == 0:  # a new run begins, so the waiting bundles are an earlier run's
                self._give_back_waiting()
            self._log.add(news)
        self._waiting.append((bundle, since))

    def _dispatch(self) -> None:
        while self._waiting and self._registry.idle:
            record, (bundle, since) = self._registry.idle.pop(), self._waiting.popleft()
            record.job, update = bundle.number, self._log.update_for(record) if bundle.news else [None]
            call = record.actor.run.remote(bundle.number, bundle.jobs, time.monotonic() - since, *update)
            self._on_reply(record, call, self._on_job_done)
        if not self._registry.ready:  # a job never waits for an actor to start
            self._give_back_waiting()

    def _give_back_waiting(self) -> None:
        while self._waiting:
            self._on_event(BundleLost(self._waiting.popleft()[0].number, "nobody"))

    def _on_reply(self, record: ActorRecord, call: Any, handler: ReplyHandler) -> None:
        call.future().add_done_callback(
            lambda reply: self._inbox.put(partial(self._handle_reply, record, reply, handler))
        )

    def _handle_reply(self, record: ActorRecord, reply: Future[Any], handler: ReplyHandler) -> None:
        if record not in self._registry.records:
            return  # the actor was already removed, and its job reported as lost
        if (error := reply.exception()) is None:
            record.silent_ticks = 0
            handler(record, reply.result())
            return
        if not record.ready:
            self._count_start_failure(error)
        self._remove_actor(record)

    def _count_start_failure(self, error: BaseException) -> None:
        self._registry.note_start_failure()
        # An exception would be raised in the next actor too, unless others show that one node is at fault.
        if isinstance(error, ray.exceptions.RayTaskError) and not self._registry.ready:
            raise PoprayError(f"a worker could not get ready: {error.cause!r}")
        if self._registry.cannot_start_actors:
            raise PoprayError(f"workers keep dying as they start: {last_line(str(error))[:200]}")

    def _on_placed(self, record: ActorRecord, name: str) -> None:
        record.name = name
        self._on_reply(record, record.actor.prepare.remote(*self._prepare_arguments), self._on_ready)

    def _on_ready(self, record: ActorRecord, _: None) -> None:
        self._registry.mark_idle(record)
        self._on_event(ActorsReady(self._registry.ready))

    def _on_job_done(self, record: ActorRecord, payload: bytes) -> None:
        assert record.job is not None
        done = BundleDone(record.job, payload)
        self._registry.mark_idle(record)
        self._dispatch()  # before the event, which wakes the driver to compete for a core
        self._on_event(done)

    def _remove_actor(self, record: ActorRecord) -> None:
        self._registry.remove(record)
        if record.ready:
            self._on_event(ActorsReady(self._registry.ready))
        if record.job is not None:
            self._on_event(BundleLost(record.job, str(record.name)))
        _kill_actor(record.actor)  # it may be frozen or unreachable, and still hold its CPU


def _require_session() -> None:
    # Any call into a Ray that has been shut down would quietly start a new one.
    if not ray.is_initialized():
        raise PoprayError("the Ray session was shut down")


def _kill_actor(actor: Any) -> None:
    if ray.is_initialized():
        with suppress(Exception):
            ray.kill(actor)
