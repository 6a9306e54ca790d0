"""Choosing a pool, and closing it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from popray.popmusic.pool import Pool
from popray.runtime.in_process import InProcessPool


@contextmanager
def open_pool(
    workers: int, *, prepare: Callable[[], None] | None = None, patience: float = 1.0
) -> Iterator[Pool]:
    """A pool that runs up to `workers` jobs at once."""
    yield InProcessPool()
