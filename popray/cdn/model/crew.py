"""Running the independent pieces of a first plan or a routing as jobs, on workers that hold the model."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from popray.cdn.model.model import Model
from popray.cdn.model.network import with_scratch, without_scratch
from popray.common.budget import Budget
from popray.errors import PoprayError
from popray.popmusic.attempts import run_all
from popray.popmusic.pool import Job, Pool
from popray.popmusic.shared_state import SharedState

Output = TypeVar("Output")
Work = Callable[[Model, Any, Any, Budget], Output]
"""A picklable function of the model, what all pieces have in common, and one piece."""


class Crew:
    def __init__(self, model: Model, pool: Pool | None = None, threads: int = 1) -> None:
        """Without a `pool`, the caller does the work. A phase's jobs may start `threads` in all."""
        self.model, self.pool, self.threads = model, pool, threads
        self.shared = SharedState(model._replace(network=without_scratch(model.network)), _for_one_worker)

    def map(self, work: Work[Output], common: Any, pieces: Sequence[Any], budget: Budget) -> list[Output]:
        """The outputs, in order. They must not depend on the worker, and `common` must stay as it is."""
        if self.pool is None:
            return [work(self.model, common, piece, budget) for piece in pieces]

        def job_for(number: int) -> Job:
            with_piece = partial(_arguments, pieces[number])
            return Job(partial(_do, work), with_piece, seconds=budget.seconds_left, shared=self.shared)

        self.shared.replace(common)
        outputs = run_all(self.pool, range(len(pieces)), job_for, "A part of the plan")
        for error in (output for output in outputs if isinstance(output, Exception)):
            raise error
        return outputs

    def call(self, work: Work[Output], piece: Any, budget: Budget) -> Output:
        return self.map(work, None, [piece], budget)[0]


def _for_one_worker(model: Model) -> Model:
    return model._replace(network=with_scratch(model.network))


def _arguments(piece: Any, model: Model, common: Any) -> tuple[Model, Any, Any]:
    return model, common, piece


def _do(
    work: Work[Output], arguments: tuple[Model, Any, Any], _: object, budget: Budget
) -> Output | Exception:
    try:
        return work(*arguments, budget)
    except (PoprayError, MemoryError) as error:  # trying again would not help
        return error
