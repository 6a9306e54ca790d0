"""`open_pool`, which picks the kind of pool for a run and closes it afterwards."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

from popray.errors import InputError
from popray.popmusic.pool import Pool
from popray.runtime.environment import ONE_THREAD
from popray.runtime.handover_pool import HandoverPool
from popray.runtime.in_process import InProcessPool
from popray.runtime.messages import ActorGroup, EventCallback
from popray.runtime.thread_pool import ThreadPool


@contextmanager
def open_pool(
    workers: int,
    *,
    prepare: Callable[[], None] | None = None,
    patience: float = 1.0,
    address: str | None = None,
    long_jobs: bool = False,
    in_threads: bool = False,
) -> Iterator[Pool]:
    """A pool that runs up to `workers` jobs at once. Leaving the block abandons the jobs in flight,
    though it waits for a thread's next look at its budget.

    One worker is this process. More are Ray actors, started in the background once the pool has been
    open for `patience` seconds; until one has called `prepare`, jobs run in this process: one at a time,
    or with `in_threads` in a thread for each worker, which needs optimisers that release the GIL.

    With an `address`, all are actors on that cluster, requested at once and used as they get CPUs.
    Raises PoprayError if it cannot be joined.

    With `long_jobs` the pool accepts no job until it has an actor, unless Ray fails: while this process
    ran a long job, it could not give work to the actors that became ready.
    """
    if workers < 1:
        raise InputError(f"workers is {workers}: it must be at least 1")
    if workers == 1 and address is None:
        yield InProcessPool()
        return

    from popray.runtime.cluster import ClusterPool
    from popray.runtime.hosted.proxy import HostedActorGroup
    from popray.runtime.pickling import pack
    from popray.runtime.ray_pool import RayPool

    if address is None:
        start_group = _group_in_open_session if session_is_open() else HostedActorGroup
        local = RayPool(partial(start_group, workers, pack(prepare)), long_jobs)
        with ExitStack() as stack:
            threads = stack.enter_context(closing(ThreadPool(workers))) if in_threads else None
            stack.enter_context(closing(local)).start(patience)
            yield local if threads is None else HandoverPool(threads, local)
    else:
        on_cluster = partial(HostedActorGroup, workers, pack(prepare), address=address)
        with closing(ClusterPool(on_cluster, long_jobs)) as cluster:
            cluster.join()
            yield cluster


def session_is_open() -> bool:
    return "ray" in sys.modules and sys.modules["ray"] is not None and sys.modules["ray"].is_initialized()


def _group_in_open_session(workers: int, prepare: bytes, on_event: EventCallback) -> ActorGroup:
    from popray.runtime.actor_group import RayActorGroup

    return RayActorGroup(workers, prepare, on_event, runtime_env={"env_vars": ONE_THREAD})
