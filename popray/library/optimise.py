"""`popray.optimise`: one run on any `Problem`."""

import os
import time
from collections.abc import Callable
from typing import Any

from popray.popmusic.problem import Problem, require_problem
from popray.popmusic.progress import Progress
from popray.solving.any_problem import Optimised, run_built
from popray.solving.context import RunContext


def optimise(
    problem: Problem,
    *,
    callback: Callable[[Progress], bool | None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **settings: Any,
) -> Optimised:
    """Improve any `Problem`'s solution in place, with POPMUSIC. The keywords are as for `solve`."""
    began = time.monotonic()
    require_problem(problem)
    context = RunContext.for_library_call(
        settings, began, callback, checkpoint, resume, lambda: type(problem).__qualname__
    )
    return run_built(problem, context)
