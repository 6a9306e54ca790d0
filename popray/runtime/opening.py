"""Choosing a pool, and closing it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from popray.errors import InputError
from popray.popmusic.pool import Pool
from popray.runtime.environment import ONE_THREAD
from popray.runtime.in_process import InProcessPool
from popray.runtime.messages import Crew, Report


@contextmanager
def open_pool(
    workers: int, *, prepare: Callable[[], None] | None = None, patience: float = 1.0
) -> Iterator[Pool]:
    """A pool that runs up to `workers` jobs at once. Leaving the block abandons the jobs in flight.

    One worker is this process. More are Ray actors, started in the background once the pool has been
    open for `patience` seconds; until one has called `prepare`, jobs run in this process.
    """
    if workers < 1:
        raise InputError(f"workers is {workers}: it must be at least 1")
    if workers == 1:
        yield InProcessPool()
        return

    from popray.runtime.hybrid import HybridPool
    from popray.runtime.parcels import pack

    start_crew = _crew_in_session if _session_is_open() else _private_crew
    pool = HybridPool(partial(start_crew, workers, pack(prepare)))
    try:
        pool.start(patience)
        yield pool
    finally:
        pool.close()


def _session_is_open() -> bool:
    return "ray" in sys.modules and sys.modules["ray"] is not None and sys.modules["ray"].is_initialized()


def _crew_in_session(workers: int, prepare: bytes, report: Report) -> Crew:
    from popray.runtime.crew import ActorCrew

    return ActorCrew(workers, prepare, report, runtime_env={"env_vars": ONE_THREAD})


def _private_crew(workers: int, prepare: bytes, report: Report) -> Crew:
    from popray.runtime.private.crew import PrivateCrew

    return PrivateCrew(workers, prepare, report)
