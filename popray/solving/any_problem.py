"""A run on any `Problem`, and its result."""

import math
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from importlib.util import find_spec
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from popray.common.budget import Budget, share_of
from popray.common.cores import usable_cores
from popray.common.tracebacks import own_traceback
from popray.errors import InputError
from popray.io.folders.output import FolderKind
from popray.io.schemas import FORMAT
from popray.popmusic.driver_settings import DriverSettings
from popray.popmusic.parts import Parts
from popray.popmusic.portfolio import Strategy
from popray.popmusic.problem import Problem, saved_copy
from popray.solving.checkpoint.contents import restore_solution
from popray.solving.context import RunContext
from popray.solving.folder import SOLUTION, SOLUTION_FILE, SOLUTION_PICTURE
from popray.solving.recipe import Recipe
from popray.solving.result import SearchResult, gap_to, versions
from popray.solving.settings import Settings
from popray.workers import is_cluster, open_pool, session_is_open

_DEFAULT_R = 8
_GROWTH = 3  # r grows to at most this multiple in later rounds
_DRAWING_SECONDS, _DRAWING_SHARE = 0.7, 0.1  # kept back from a time limit, but no more than this share
_INCHES, _DOTS_PER_INCH = (8, 8), 175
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
    files: dict[str, bytes] = field(default_factory=dict)  # from `write_solution` and `draw_solution`
    origin: Mapping[str, Any] = field(default_factory=dict)  # from `Recipe.origin`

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
    """Whether the problem declares that its optimiser needs no child process."""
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
    search = partial(_search, lambda _: problem, Parts(problem).size, context, problem)
    return context.execute(search, partial(_conclude, context, origin or {}, best_known))


def run(build: Callable[[Budget], Problem], size: int, context: RunContext) -> Optimised:
    """For popray's own problems: `build` makes one of that size while the workers start."""
    return context.execute(partial(_search, build, size, context), partial(_conclude, context, {}, None))


def _search(
    build: Callable[[Budget], Problem], size: int, context: RunContext, built: Problem | None = None
) -> str:
    """`built` is the problem, if it exists before the workers start. It may then hold a user's code."""
    require_general(settings := context.settings)
    is_safe = built is None or (is_known_safe(built) and settings.optimiser is None)
    isolated = settings.isolates and not is_safe
    workers = settings.workers or (None if is_cluster(settings.address) else usable_cores())
    r = settings.r_for(size) or getattr(built, "r", _DEFAULT_R)
    # Child processes use every core of this machine already.
    patience = math.inf if isolated and not session_is_open() else context.patience()
    with open_pool(
        workers or math.ceil(max(1, size) / r),
        patience=patience,
        address=settings.address,
        wait=context.wait_for_cluster(),
        threads=workers if isolated and workers and not settings.address else 1,
        modules=()
        if built is None
        else context.modules_to_send(built, settings.optimiser or built.optimiser),
    ) as pool:
        context.announce("constructing")
        problem = build(share_of(context.budget, 0.5) if context.saved is None else Budget(deadline=0.0))
        r = settings.r_for(size) or getattr(problem, "r", _DEFAULT_R)
        context.settings = replace(settings, workers=workers, r=r, variant=settings.variant or "classic")
        driver_settings = replace(_driver_settings(problem, context.settings), isolated=isolated)
        if context.saved is not None:
            restore_solution(problem, context.saved)
        return context.driver_for(problem, driver_settings).run(pool)


def _conclude(
    context: RunContext, origin: Mapping[str, Any], best_known: float | None, problem: Problem, stop: str
) -> Optimised:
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
        files=_solution_files(problem, context.notes),
        origin=origin,
        **figures,
    )


def _driver_settings(problem: Problem, settings: Settings) -> DriverSettings:
    general = settings.for_driver(len(parts := Parts(problem)))
    r, limit = general.size, general.time_limit
    drawing = min(_DRAWING_SECONDS, _DRAWING_SHARE * limit) if _can_draw(problem) else 0.0
    strategy = Strategy(optimiser=settings.optimiser, settles=settings.parts_settled(r, r, parts.size))
    return replace(general, largest=_GROWTH * r, time_limit=limit - drawing, strategies=(strategy,))


def require_general(settings: Settings) -> None:
    for name in _CDN_SETTINGS:
        if getattr(settings, name) != getattr(Settings, name):
            raise InputError(f"{name} is a setting for CDN instances only. Leave it out.")


def _can_draw(problem: Any) -> bool:
    return hasattr(problem, "draw_solution") and find_spec("matplotlib") is not None


def _solution_files(problem: Any, notes: list[str]) -> dict[str, bytes]:
    """An error in the problem's code becomes a note, so that the search's result is still saved."""
    writers = {SOLUTION_FILE: problem.write_solution} if hasattr(problem, "write_solution") else {}
    if _can_draw(problem):
        writers[SOLUTION_PICTURE] = partial(_draw, problem.draw_solution)
    files = {}
    for name, write in writers.items():
        try:
            with tempfile.TemporaryDirectory(prefix="popray-") as folder:
                write(path := Path(folder, name))
                files[name] = path.read_bytes()
        except Exception as error:
            notes.append(f"{name} could not be made.\n{own_traceback(error).rstrip()}")
    return files


def _draw(draw: Callable[[Any], object], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(_INCHES, _DOTS_PER_INCH, layout="constrained")
    draw(figure.subplots())
    figure.savefig(path, pil_kwargs={"compress_level": 3})
