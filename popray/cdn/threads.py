"""Independent pieces of a first plan or a routing, on several cores. Kernels release the GIL."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from popray.cdn.model import Model
from popray.cdn.network import for_another_thread

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")
Clock = Callable[[], bool]  # whether time is up


def share_out(
    work: Callable[[Model, Piece, Clock], Answer],
    model: Model,
    pieces: Sequence[Piece],
    out_of_time: Clock,
    threads: int,
) -> list[Answer]:
    """The answers, in order. They must not depend on which thread has which piece."""
    if min(threads, len(pieces)) <= 1:
        return [work(model, piece, out_of_time) for piece in pieces]
    own, given_up = threading.local(), threading.Event()

    def set_up() -> None:
        own.model = model._replace(network=for_another_thread(model.network))

    def do(piece: Piece) -> Answer:
        return work(own.model, piece, lambda: given_up.is_set() or out_of_time())

    pool = ThreadPoolExecutor(threads, "popray-piece", set_up)
    try:
        return list(pool.map(do, pieces))
    finally:
        given_up.set()
        pool.shutdown(cancel_futures=True)
