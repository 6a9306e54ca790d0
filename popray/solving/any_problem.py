"""A run on any `Problem`, and its result."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from popray.common.budget import Budget
from popray.common.cores import usable_cores
from popray.errors import InputError
from popray.io.folders.output import FolderKind
from popray.io.schemas import FORMAT
from popray.popmusic.portfolio import Strategy
from popray.popmusic.problem import Problem, saved_copy
from popray.solving.checkpoint.contents import restore_solution
from popray.solving.context import RunContext
from popray.solving.folder import SOLUTION
from popray.solving.result import SearchResult, versions
from popray.solving.settings import Settings
from popray.workers import is_cluster, open_pool

_DEFAULT_R = 8
_GROWTH = 3  # r grows to at most this multiple in later rounds
_CDN_SETTINGS = ("method", "preset", "iterations", "bound", "shards")


@dataclass(frozen=True, eq=False, repr=False)
class Optimised(SearchResult):
    """The best solution that a run found, with the figures of its search."""

    _folder_kind: ClassVar[FolderKind] = SOLUTION
    problem: str  # the name of its class
    cost: float
    solution: dict[str, np.ndarray]  # as the problem's `save` gave it
    notes: list[str]

    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        own = {"format": FORMAT, "problem": self.problem, "cost": self.cost, "notes": self.notes}
        return own | self._search_summary() | {"versions": dict(versions())}

    def _write(self, folder: Path, format: str) -> None:
        with (folder / "solution.npz").open("wb") as file:
            np.savez(file, allow_pickle=False, **self.solution)


def run(build: Callable[[Budget], Problem], parts: int, context: RunContext) -> Optimised:
    """`build` makes the problem, with its first solution, while the workers start."""
    require_general(context.settings)

    def search() -> str:
        settings = context.settings
        workers = settings.workers or (None if is_cluster(settings.address) else usable_cores())
        most = workers or math.ceil(max(1, parts) / (settings.r_for(parts) or _DEFAULT_R))
        with open_pool(most, patience=context.patience(), address=settings.address) as pool:
            context.announce("constructing")
            problem = build(context.half_of_time_left() if context.saved is None else Budget(deadline=0.0))
            if context.saved is not None:
                restore_solution(problem, context.saved)
            r = settings.r_for(parts) or getattr(problem, "r", _DEFAULT_R)
            context.settings = replace(settings, workers=workers, r=r, variant=settings.variant or "classic")
            settles = context.settings.parts_settled(r, r, parts)
            driver_settings = replace(
                context.settings.for_driver(parts),
                largest=_GROWTH * r,
                strategies=(Strategy(optimiser=settings.optimiser, settles=settles),),
            )
            return context.driver_for(problem, driver_settings).run(pool)

    def conclude(problem: Problem, stop: str) -> Optimised:
        if stop == "interrupted":  # perhaps in the middle of a merge
            problem.restore(saved_copy(problem))
        name, cost = type(problem).__qualname__, float(problem.cost)
        return Optimised(name, cost, saved_copy(problem), context.notes, **context.search_figures(cost, stop))

    return context.execute(search, conclude)


def require_general(settings: Settings) -> None:
    for name in _CDN_SETTINGS:
        if getattr(settings, name) != getattr(Settings, name):
            raise InputError(f"{name} is a setting for CDN instances only. Leave it out.")
