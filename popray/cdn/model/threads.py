"""Independent pieces of a first plan or a routing, on several cores. Kernels release the GIL."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from popray.cdn.model.model import Model
from popray.cdn.model.network import for_another_thread
from popray.common.budget import Budget, CancellableBudget

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")


def share_out(
    work: Callable[[Model, Piece, Budget], Answer],
    model: Model,
    pieces: Sequence[Piece],
    budget: Budget,
    threads: int,
) -> list[Answer]:
    """The answers, in order. They must not depend on which thread has which piece."""
    if min(threads, len(pieces)) <= 1:
        return [work(model, piece, budget) for piece in pieces]
    own, shared = threading.local(), CancellableBudget(budget.effort, budget.deadline)

    def set_up() -> None:
        own.model = model._replace(network=for_another_thread(model.network))

    def do(piece: Piece) -> Answer:
        return work(own.model, piece, shared)

    pool = ThreadPoolExecutor(threads, "popray-piece", set_up)
    try:
        return list(pool.map(do, pieces))
    finally:
        shared.cancel()
        pool.shutdown(cancel_futures=True)
