"""What POPMUSIC needs to know of a problem."""

import hashlib
from collections.abc import Collection, Mapping, Sequence, Sized
from typing import Any, NamedTuple, Protocol

import numpy as np

from popray.errors import InputError
from popray.popmusic.pool import Optimiser

_MEMBERS = ("parts", "cost", "optimiser", "nearest", "extract", "merge", "save", "restore")


class Merged(NamedTuple):
    """What `merge` returns in place of the gain if parts appear or vanish."""

    gain: float
    made: Collection[int] = ()
    removed: Collection[int] = ()  # only parts of the change's own subproblem


class Problem(Protocol):
    """Holds the master solution, which is made of numbered parts. Only the driver calls it.

    `docs/problems.md` is the guide, and lists the optional members.
    """

    @property
    def parts(self) -> int | Collection[int]:
        """How many parts there are, numbered from 0; or, if they come and go, their numbers."""

    @property
    def cost(self) -> float:
        """The master's cost. It is read after each subproblem, so store it instead of computing it."""

    @property
    def optimiser(self) -> Optimiser:
        """Runs on a worker, and sees only its subproblem, its generator and its `Budget`."""

    def nearest(self, seed_part: int, count: int) -> Sequence[int]:
        """Up to `count` parts, the nearest first, beginning with `seed_part`. May change with the master."""

    def extract(self, parts: Sequence[int]) -> Any:
        """A subproblem that may change these parts and no others. Leaves the master as it is."""

    def merge(self, change: Any) -> float | Merged:
        """Apply an optimiser's change and return the gain; or, if it no longer fits or gains, return 0.

        Other changes may have been merged since its subproblem was extracted.
        """

    def save(self) -> dict[str, np.ndarray]:
        """The master as plain arrays, for a checkpoint or a result."""

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Replace the master by arrays from `save`, and compute its cost from scratch."""


def missing_members(problem: object) -> list[str]:
    return [name for name in _MEMBERS if not hasattr(problem, name)]


def require_problem(problem: object) -> None:
    if isinstance(problem, type):
        raise InputError(
            f"{problem.__name__} is a class. Give an object of it, which holds a first solution."
        )
    if missing := missing_members(problem):
        raise InputError(
            f"{type(problem).__name__} is not a popray.Problem: it lacks {', '.join(missing)}. "
            "docs/problems.md says what each must do."
        )


def saved_copy(problem: Problem) -> dict[str, np.ndarray]:
    return {name: np.array(array) for name, array in problem.save().items()}


def digest_of(problem: Problem) -> str:
    """A hash of a problem's class, cost and master solution."""
    parts = len(problem.parts) if isinstance(problem.parts, Sized) else problem.parts
    digest = hashlib.sha256(f"{type(problem).__qualname__} {parts} {float(problem.cost)!r}".encode())
    for name, array in sorted(saved_copy(problem).items()):
        digest.update(f"{name} {array.dtype} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()
