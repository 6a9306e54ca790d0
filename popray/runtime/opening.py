"""Choosing a pool, and closing it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial

from popray.errors import InputError
from popray.popmusic.pool import Pool
from popray.runtime.environment import ONE_THREAD
from popray.runtime.in_process import InProcessPool
from popray.runtime.messages import Crew, Report


@contextmanager
def open_pool(
    workers: int,
    *,
    prepare: Callable[[], None] | None = None,
    patience: float = 1.0,
    address: str | None = None,
    long_jobs: bool = False,
) -> Iterator[Pool]:
    """A pool that runs up to `workers` jobs at once. Leaving the block abandons the jobs in flight.

    One worker is this process. More are Ray actors, started in the background once the pool has been
    open for `patience` seconds; until one has called `prepare`, jobs run in this process.

    With an `address`, all are actors on that cluster, asked for at once and used as they get CPUs.
    Raises PoprayError if it cannot be joined.

    With `long_jobs` the pool has no room until it has an actor, unless Ray fails: a long job in this
    process would keep the actors that come meanwhile waiting.
    """
    if workers < 1:
        raise InputError(f"workers is {workers}: it must be at least 1")
    if workers == 1 and address is None:
        yield InProcessPool()
        return

    from popray.runtime.cluster import ClusterPool
    from popray.runtime.hosted.crew import HostedCrew
    from popray.runtime.hybrid import HybridPool
    from popray.runtime.parcels import pack

    if address is None:
        start_crew = _crew_in_session if session_is_open() else HostedCrew
        with closing(HybridPool(partial(start_crew, workers, pack(prepare)), long_jobs)) as local:
            local.start(patience)
            yield local
    else:
        on_cluster = partial(HostedCrew, workers, pack(prepare), address=address)
        with closing(ClusterPool(on_cluster, long_jobs)) as cluster:
            cluster.join()
            yield cluster


def session_is_open() -> bool:
    return "ray" in sys.modules and sys.modules["ray"] is not None and sys.modules["ray"].is_initialized()


def _crew_in_session(workers: int, prepare: bytes, report: Report) -> Crew:
    from popray.runtime.crew import ActorCrew

    return ActorCrew(workers, prepare, report, runtime_env={"env_vars": ONE_THREAD})
