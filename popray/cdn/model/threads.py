"""Running independent pieces of a first plan or a routing in threads. Kernels release the GIL."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from popray.cdn.model.model import Model
from popray.cdn.model.network import for_another_thread
from popray.common.budget import Budget, CancellableBudget

Item = TypeVar("Item")
Output = TypeVar("Output")


def map_in_threads(
    work: Callable[[Model, Item, Budget], Output],
    model: Model,
    pieces: Sequence[Item],
    budget: Budget,
    threads: int,
) -> list[Output]:
    """Apply `work` to each piece, and return the outputs in order. They must not depend on the thread."""
    if min(threads, len(pieces)) <= 1:
        return [work(model, piece, budget) for piece in pieces]
    own, shared = threading.local(), CancellableBudget(budget.effort, budget.deadline)

    def set_up() -> None:
        own.model = model._replace(network=for_another_thread(model.network))

    def do(piece: Item) -> Output:
        return work(own.model, piece, shared)

    pool = ThreadPoolExecutor(threads, "popray", set_up)
    try:
        return list(pool.map(do, pieces))
    finally:
        shared.cancel()
        pool.shutdown(cancel_futures=True)
