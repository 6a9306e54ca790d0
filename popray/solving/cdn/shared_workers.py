"""`popray.Workers`: one pool for many solves."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

from popray.cdn.warmup import load_kernels
from popray.common.cores import usable_cores
from popray.errors import InputError
from popray.popmusic.pool import Pool
from popray.solving.cdn.defaults import CLUSTER_WORKERS
from popray.solving.settings import Settings
from popray.workers import is_cluster, open_pool


class Workers:
    """Workers that start once, for any number of solves in turn.

    with popray.Workers() as pool:
        results = [popray.solve(instance, pool=pool) for instance in instances]
    """

    def __init__(self, workers: int | None = None, *, address: str | None = None) -> None:
        checked = Settings(workers=workers, address=address)
        self.workers = checked.workers or (CLUSTER_WORKERS if is_cluster(address) else usable_cores())
        self.address = address
        self._pool: Pool | None = None
        self._stack, self._in_use = ExitStack(), threading.Lock()

    def __enter__(self) -> Self:
        if self._pool is not None:
            raise InputError("These Workers are open already. Use them in one `with` block at a time.")
        opened = open_pool(self.workers, prepare=load_kernels, patience=0.0, address=self.address)
        self._pool = self._stack.enter_context(opened)
        return self

    def __exit__(self, *_: object) -> None:
        self._pool = None
        self._stack.close()


@contextmanager
def borrow(shared: Workers) -> Iterator[Pool]:
    """A solve in another thread waits for its turn."""
    if shared._pool is None:
        raise InputError("pool must be open, as in `with popray.Workers() as pool:`.")
    with shared._in_use:
        yield shared._pool
