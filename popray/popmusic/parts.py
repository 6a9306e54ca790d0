"""A problem's parts, which may come and go, and may differ in size."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

from popray.errors import InputError
from popray.popmusic.problem import Merged, Problem

_ADVICE = "docs/problems.md says how parts come and go."


class Parts:
    def __init__(self, problem: Problem) -> None:
        self._problem, own = problem, getattr(problem, "part_size", None)
        self.size_of: Callable[[int], float] | None = own if callable(own) else None
        self._size: float | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def numbers(self) -> Collection[int]:
        parts: Any = self._problem.parts
        return parts if hasattr(parts, "__len__") else range(parts)

    def listed(self) -> Sequence[int]:
        """In rising order, which a checkpoint does not disturb."""
        return numbers if isinstance(numbers := self.numbers, range) else sorted(map(int, numbers))

    @property
    def size(self) -> int:
        """The size of all parts together, in the unit of r."""
        if self._size is None:
            self._size = self.size_of_all(self.numbers)
        return int(self._size)

    def size_of_all(self, parts: Collection[int]) -> float:
        return len(parts) if self.size_of is None else sum(map(self.size_of, parts))

    def up_to(self, parts: Sequence[int], size: int) -> Sequence[int]:
        """The first of them, until they have this size together."""
        if self.size_of is None:
            return parts[:size]
        total = 0.0
        for count, part in enumerate(parts, 1):
            if (total := total + self.size_of(part)) >= size:
                return parts[:count]
        return parts

    def nearest(self, seed_part: int, size: int) -> Sequence[int]:
        """The seed and its nearest parts, until they have this size together."""
        count = size if self.size_of is None else 2 + size * len(self) // max(1, self.size)
        while True:
            parts = self._problem.nearest(seed_part, count)
            if len(parts) == 0 or parts[0] != seed_part:
                raise InputError(
                    f"nearest({seed_part}, {count}) must begin with {seed_part}. Try check_problem."
                )
            if self.size_of is None:
                return parts
            if len(parts) < count or self.size_of_all(parts) >= size:
                return self.up_to(parts, size)
            count *= 2

    def merge(self, change: Any, own: Collection[int]) -> Merged:
        """Merge the change of a subproblem with these parts. Raises if parts come or go unreported."""
        before, self._size = len(self), None
        told = self._problem.merge(change)
        gain, made, removed = told if isinstance(told, Merged) else Merged(told)
        if not hasattr(gain, "__float__"):
            raise InputError(f"merge returned {gain!r}. Return the gain, or 0 for a refused change.")
        merged = Merged(float(gain), _numbers(made), _numbers(removed))
        self._require_as_told(merged, own, before)
        return merged

    def _require_as_told(self, merged: Merged, own: Collection[int], before: int) -> None:
        now, made, removed = self.numbers, set(merged.made), set(merged.removed)
        if others := removed.difference(own):
            raise InputError(f"merge removed part {min(others)}, which its subproblem lacked. {_ADVICE}")
        if (made or removed) and merged.gain <= 0:
            raise InputError(f"merge made or removed parts without a gain. {_ADVICE}")
        staying = made.union(part for part in own if part not in removed)
        is_as_told = all(map(now.__contains__, staying)) and not any(map(now.__contains__, removed - made))
        if not is_as_told or len(now) != before + len(made) - len(removed):
            raise InputError(
                f"parts changed in a merge that made {sorted(made)} and removed {sorted(removed)} by its own "
                f"account: there were {before}, and there are {len(now)}. "
                f"Return Merged(gain, made, removed), and keep the other parts' numbers. {_ADVICE}"
            )


def _numbers(parts: Iterable[int]) -> list[int]:
    return list(dict.fromkeys(map(int, parts)))
