"""`popray.optimise`: one run on any `Problem`."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from popray.errors import InputError
from popray.formats.folders import FolderKind
from popray.formats.runs import SOLUTION
from popray.formats.schema import FORMAT
from popray.popmusic.events import Progress
from popray.popmusic.pool import Budget
from popray.popmusic.problem import Problem, require_problem, saved_copy
from popray.popmusic.state import Snapshot
from popray.result import Searched, versions
from popray.running import Running
from popray.runtime import BundlingPool, open_pool, usable_cores
from popray.settings import Settings

_R, _GROWTH = 8, 3  # parts in a subproblem; and so many times more in later rounds
_FOR_PLANS = ("method", "preset", "iterations", "bound", "shards")


@dataclass(frozen=True, eq=False, repr=False)
class Optimised(Searched):
    """The best solution that a run found, and the story of that run."""

    _folder_kind: ClassVar[FolderKind] = SOLUTION
    problem: str  # the name of its class
    cost: float
    solution: dict[str, np.ndarray]  # as the problem's `save` gave it
    notes: list[str]

    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        own = {"format": FORMAT, "problem": self.problem, "cost": self.cost, "notes": self.notes}
        return own | self._story() | {"versions": dict(versions())}

    def _write(self, folder: Path, format: str) -> None:
        with (folder / "solution.npz").open("wb") as file:
            np.savez(file, allow_pickle=False, **self.solution)


def optimise(
    problem: Problem,
    *,
    callback: Callable[[Progress], bool | None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **settings: Any,
) -> Optimised:
    """Improve a problem's solution, in place. The arguments are those of `solve` that any problem has."""
    began = time.monotonic()
    require_problem(problem)
    running = Running.of_a_call(
        settings, began, callback, checkpoint, resume, lambda: type(problem).__qualname__
    )
    return run(lambda _: problem, problem.parts, running)


def run(build: Callable[[Budget], Problem], parts: int, running: Running) -> Optimised:
    """`build` makes the problem, with its first solution, while the workers start."""
    require_general(running.settings)

    def search() -> str:
        settings = running.settings
        workers = settings.workers or (None if settings.address else usable_cores())
        most = workers or math.ceil(max(1, parts) / (settings.r_for(parts) or _R))
        with open_pool(most, patience=running.patience(False), address=settings.address) as pool:
            running.announce("constructing")
            problem = build(running.half_of_the_rest() if running.saved is None else Budget(deadline=0.0))
            if running.saved is not None:
                _resume(problem, running.saved)
            r = settings.r_for(parts) or getattr(problem, "r", _R)
            running.settings = replace(settings, workers=workers, r=r, variant=settings.variant or "classic")
            rules = replace(running.settings.rules(parts), largest=_GROWTH * r, optimiser=settings.optimiser)
            return running.driver_for(problem, rules).run(BundlingPool(pool))

    def conclude(problem: Problem, stop: str) -> Optimised:
        if stop == "interrupted":  # perhaps in the middle of a merge
            problem.restore(saved_copy(problem))
        name, cost = type(problem).__qualname__, float(problem.cost)
        return Optimised(name, cost, saved_copy(problem), running.notes, **running.story(cost, stop))

    return running.carry_out(search, conclude)


def require_general(settings: Settings) -> None:
    for name in _FOR_PLANS:
        if getattr(settings, name) != getattr(Settings, name):
            raise InputError(f"{name} is a setting for CDN instances only. Leave it out.")


def _resume(problem: Problem, saved: Snapshot) -> None:
    """A checkpoint of other data shows in its cost, or does not fit at all."""
    before, parts, cost = saved_copy(problem), saved.values["parts"], saved.values["cost"]
    refusal = InputError("The checkpoint is of other data. Resume with the run's own, or begin a new run.")
    try:
        problem.restore(saved.solution)
        if problem.parts != parts or not (cost is None or math.isclose(problem.cost, cost, rel_tol=1e-6)):
            raise ValueError(f"restored, it costs {problem.cost}; saved, it cost {cost}")
    except (ValueError, IndexError, KeyError) as error:
        problem.restore(before)
        raise refusal from error
