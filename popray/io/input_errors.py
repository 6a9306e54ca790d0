"""What is wrong with some files, gathered so that one error can tell of it all."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from popray.errors import InputError, PoprayWarning
from popray.io.limits import OverLimit

MOST_LISTED = 20

# A temporary folder, and the URI that it stands in for.
STAND_IN: ContextVar[tuple[str, str]] = ContextVar("stand_in", default=("", ""))


def warn(message: str) -> None:
    warnings.warn(message.replace(*STAND_IN.get()), PoprayWarning, stacklevel=2)


def more_rows(count: int) -> str:
    return f" The same goes for {count:,} more row{'s' * (count > 1)}." if count else ""


class _Kind(NamedTuple):
    """The failures of one test of one file."""

    file: str
    first: list[tuple[int, str]]  # the place in the file, for sorting, and the message
    total: int


class Problems:
    def __init__(self) -> None:
        self._kinds: list[_Kind] = []
        self._files: list[str] = []  # in the order in which they were read

    def add(self, file: object, message: str, place: int = 0) -> None:
        self.add_alike(file, [(place, message)], 1)

    def add_alike(self, file: object, first: list[tuple[int, str]], total: int) -> None:
        if total:
            self._kinds.append(_Kind(str(file), first, total))

    @contextmanager
    def noting(self, file: object) -> Iterator[None]:
        """An InputError ends the block, and is kept for later."""
        self._files.append(str(file))
        try:
            yield
        except OverLimit:
            raise
        except InputError as error:
            self.add(file, str(error))

    def raise_any(self) -> None:
        if not self._kinds:
            return
        lines, left_out = self._listed()
        total = sum(kind.total for kind in self._kinds)
        if total == 1:
            raise InputError(lines[0])
        ending = [f"and {left_out:,} more"] if left_out else []
        raise InputError("\n  ".join([f"{total:,} problems:", *lines, *ending]))

    def _listed(self) -> tuple[list[str], int]:
        """The kinds take turns, so that a fault in every row does not hide one in a single row."""
        kinds = self._kinds[:MOST_LISTED]
        turns = sorted((turn, index) for index, kind in enumerate(kinds) for turn in range(len(kind.first)))
        last_turn = {index: turn for turn, index in turns[:MOST_LISTED]}
        files = [*(kind.file for kind in kinds if kind.file not in self._files), *self._files]
        listed = []
        for turn, index in turns[:MOST_LISTED]:
            file, first, total = kinds[index]
            place, message = first[turn]
            others = total - turn - 1 if turn == last_turn[index] else 0
            listed.append((files.index(file), place, index, message + more_rows(others)))
        return [entry[-1] for entry in sorted(listed)], sum(kind.total for kind in self._kinds[MOST_LISTED:])


@contextmanager
def gathering() -> Iterator[Problems]:
    """Raise, at the end of the block, whatever was gathered in it."""
    problems = Problems()
    yield problems
    problems.raise_any()
