"""A run on any `Problem`, and its result."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from popray.common.budget import Budget
from popray.common.cores import usable_cores
from popray.errors import InputError
from popray.io.folders.output import FolderKind
from popray.io.schemas import FORMAT
from popray.popmusic.driver_settings import DriverSettings
from popray.popmusic.parts import Parts
from popray.popmusic.portfolio import Strategy
from popray.popmusic.problem import Problem, saved_copy
from popray.solving.checkpoint.contents import restore_solution
from popray.solving.context import RunContext
from popray.solving.folder import SOLUTION
from popray.solving.recipe import Recipe
from popray.solving.result import SearchResult, gap_to, versions
from popray.solving.settings import Settings
from popray.solving.solution_files import can_draw, solution_files
from popray.workers import is_cluster, open_pool, session_is_open

_DEFAULT_R = 8
_GROWTH = 3  # r grows to at most this multiple in later rounds
_DRAWING_SECONDS, _DRAWING_SHARE = 0.7, 0.1  # kept back from a time limit, but no more than this share
_CDN_SETTINGS = ("method", "preset", "iterations", "bound", "shards")


@dataclass(frozen=True, eq=False, repr=False)
class Optimised(SearchResult):
    """The best solution that a run found, with the figures of its search."""

    _folder_kind: ClassVar[FolderKind] = SOLUTION
    problem: str  # the name of its class
    cost: float
    solution: dict[str, np.ndarray]  # as the problem's `save` gave it
    notes: list[str]
    _: KW_ONLY
    parts: int = 0
    best_known: float | None = None
    files: dict[str, bytes] = field(default_factory=dict)  # that the problem has made of its solution
    origin: Mapping[str, Any] = field(default_factory=dict)  # what a `Recipe` says of it

    @property
    def gap(self) -> float | None:
        return gap_to(self.best_known, self.cost)

    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        names = "problem", "cost", "parts", "best_known", "gap", "notes"
        own = {"format": FORMAT, **{name: getattr(self, name) for name in names}, "files": list(self.files)}
        return own | dict(self.origin) | self._search_summary() | {"versions": dict(versions())}

    def _write(self, folder: Path, format: str) -> None:
        with (folder / "solution.npz").open("wb") as file:
            np.savez(file, allow_pickle=False, **self.solution)
        for name, contents in self.files.items():
            (folder / name).write_bytes(contents)


def best_known_of(problem: Problem) -> float | None:
    value = getattr(problem, "best_known", None)
    return float(value) if isinstance(value, Real) else None


def is_known_safe(problem: Problem) -> bool:
    """Whether it says that its optimiser needs no child process."""
    return getattr(problem, "is_safe", False) is True


def run_recipe(recipe: Recipe, parameters: Mapping[str, Any], context: RunContext) -> Optimised:
    context.announce("constructing")
    problem = recipe.build(parameters)
    with recipe.blaming_its_code():
        return run_built(problem, context, recipe.origin(parameters), recipe.best_known)


def run_built(
    problem: Problem,
    context: RunContext,
    origin: Mapping[str, Any] | None = None,
    best_known: float | None = None,
) -> Optimised:
    optimiser = context.settings.optimiser
    is_safe = is_known_safe(problem) and optimiser is None
    modules = context.modules_to_send(problem, optimiser or problem.optimiser)
    isolated = context.settings.isolates and not is_safe
    size, r = Parts(problem).size, getattr(problem, "r", _DEFAULT_R)
    return run(lambda _: problem, size, context, r, isolated, modules, origin, best_known)


def run(
    build: Callable[[Budget], Problem],
    size: int,
    context: RunContext,
    own_r: int = _DEFAULT_R,
    isolated: bool = False,
    modules: Sequence[Path] = (),
    origin: Mapping[str, Any] | None = None,
    best_known: float | None = None,
) -> Optimised:
    """`build` makes a problem of that size, with its first solution, while the workers start."""
    require_general(context.settings)

    def search() -> str:
        settings = context.settings
        workers = settings.workers or (None if is_cluster(settings.address) else usable_cores())
        # Child processes use every core of this machine already.
        patience = math.inf if isolated and not session_is_open() else context.patience()
        with open_pool(
            workers or math.ceil(max(1, size) / (settings.r_for(size) or own_r)),
            patience=patience,
            address=settings.address,
            wait=context.wait_for_cluster(),
            threads=workers if isolated and workers and not settings.address else 1,
            modules=modules,
        ) as pool:
            context.announce("constructing")
            problem = build(context.half_of_time_left() if context.saved is None else Budget(deadline=0.0))
            r = settings.r_for(size) or getattr(problem, "r", own_r)
            context.settings = replace(settings, workers=workers, r=r, variant=settings.variant or "classic")
            driver_settings = replace(_driver_settings(problem, context.settings), isolated=isolated)
            if context.saved is not None:
                restore_solution(problem, context.saved)
            return context.driver_for(problem, driver_settings).run(pool)

    def conclude(problem: Problem, stop: str) -> Optimised:
        if stop == "interrupted":  # perhaps in the middle of a merge
            problem.restore(saved_copy(problem))
        figures = context.search_figures(cost := float(problem.cost), stop)  # drawing is not part of its time
        return Optimised(
            type(problem).__qualname__,
            cost,
            saved_copy(problem),
            context.notes,
            parts=len(Parts(problem)),
            best_known=best_known_of(problem) if best_known is None else best_known,
            files=solution_files(problem, context.notes),
            origin=origin or {},
            **figures,
        )

    return context.execute(search, conclude)


def _driver_settings(problem: Problem, settings: Settings) -> DriverSettings:
    general = settings.for_driver(len(parts := Parts(problem)))
    r, drawing = general.size, min(_DRAWING_SECONDS, _DRAWING_SHARE * general.time_limit)
    return replace(
        general,
        largest=_GROWTH * r,
        time_limit=general.time_limit - drawing * can_draw(problem),
        strategies=(
            Strategy(optimiser=settings.optimiser, settles=settings.parts_settled(r, r, parts.size)),
        ),
    )


def require_general(settings: Settings) -> None:
    for name in _CDN_SETTINGS:
        if getattr(settings, name) != getattr(Settings, name):
            raise InputError(f"{name} is a setting for CDN instances only. Leave it out.")
