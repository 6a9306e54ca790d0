"""`open_pool`, which opens Ray's kind of pool unless there is one worker, and closes it afterwards."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from popray.errors import InputError
from popray.popmusic.pool import Pool
from popray.workers.environment import ONE_THREAD
from popray.workers.in_process import InProcessPool
from popray.workers.messages import ActorGroup, EventCallback
from popray.workers.pickling import pack

WAIT_SECONDS = 30.0  # for a cluster's actors, before this process does their work


@contextmanager
def open_pool(
    workers: int,
    *,
    prepare: Callable[[], None] | None = None,
    patience: float = 1.0,
    address: str | None = None,
    wait: float | None = None,
    threads: int = 1,
    modules: Sequence[Path] = (),
) -> Iterator[Pool]:
    """A pool that runs up to `workers` jobs at once. Leaving the block abandons the jobs in flight,
    though it waits for a thread's next look at its budget.

    With an `address`, the actors are on that cluster, requested at once and used as they get CPUs. Raises
    PoprayError if it cannot be joined. Otherwise they start in the background after `patience` seconds.
    Each first calls `prepare`. After `wait` seconds without an actor, `threads` threads do the jobs.
    A cluster is sent the files and packages in `modules`.
    """
    if workers < 1:
        raise InputError(f"workers is {workers}: it must be at least 1")
    if address is None and (workers == 1 or math.isinf(patience)):
        with closing(InProcessPool(threads, prepare)) as in_process:
            yield in_process
        return

    from popray.workers.hosted.proxy import HostedActorGroup
    from popray.workers.ray_pool import RayPool

    is_local = not is_cluster(address)
    hosted = partial(HostedActorGroup, address=None if is_local else address, modules=modules)
    start_group = _group_in_open_session if address is None and session_is_open() else hosted
    wait = (WAIT_SECONDS if address else 0.0) if wait is None else wait
    with closing(RayPool(partial(start_group, workers, pack(prepare)), threads, wait)) as pool:
        if is_local:
            pool.start(0.0 if address else patience)
        else:
            pool.join_cluster()
        yield pool


def is_cluster(address: str | None) -> bool:
    """The address `local` is a private Ray on this machine, which is waited for as a cluster is."""
    return address not in (None, "local")


def session_is_open() -> bool:
    return "ray" in sys.modules and sys.modules["ray"] is not None and sys.modules["ray"].is_initialized()


def _group_in_open_session(workers: int, prepare: bytes, on_event: EventCallback) -> ActorGroup:
    from popray.workers.actor_group import RayActorGroup

    return RayActorGroup(workers, prepare, on_event, runtime_env={"env_vars": ONE_THREAD})
