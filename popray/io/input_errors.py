"""Collecting input errors, so that one `InputError` can list them all."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from popray.errors import InputError, PoprayWarning
from popray.io.limits import LimitExceeded

MAX_LISTED = 20

# (local temporary folder, the URI that it mirrors). Warnings show the URI in place of the folder.
MIRRORED_URI: ContextVar[tuple[str, str]] = ContextVar("mirrored_uri", default=("", ""))


def warn(message: str) -> None:
    warnings.warn(message.replace(*MIRRORED_URI.get()), PoprayWarning, stacklevel=2)


@contextmanager
def as_input_error(failure: str, remedy: str) -> Iterator[None]:
    """For an `OSError` that the user can mend. `failure` is such as "cannot read a.csv"."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{failure}: {error.strerror or error}. {remedy}") from None


def more_rows_note(count: int) -> str:
    return f" The same goes for {count:,} more row{'s' * (count > 1)}." if count else ""


class _ErrorGroup(NamedTuple):
    """The failures of one check in one file."""

    file: str
    examples: list[tuple[int, str]]  # (line or row, message) of the first few failures
    total: int


class ErrorCollector:
    def __init__(self) -> None:
        self._groups: list[_ErrorGroup] = []
        self._files: list[str] = []  # in the order in which they were read

    def add(self, file: object, message: str) -> None:
        self.add_group(file, [(0, message)], 1)

    def add_group(self, file: object, examples: list[tuple[int, str]], total: int) -> None:
        if total:
            self._groups.append(_ErrorGroup(str(file), examples, total))

    @contextmanager
    def catching(self, file: object) -> Iterator[None]:
        """Catch and collect an `InputError` that ends the block. `LimitExceeded` is not caught."""
        self._files.append(str(file))
        try:
            yield
        except LimitExceeded:
            raise
        except InputError as error:
            self.add(file, str(error))

    def raise_if_any(self) -> None:
        if not self._groups:
            return
        lines, omitted = self._messages()
        total = sum(group.total for group in self._groups)
        if total == 1:
            raise InputError(lines[0])
        ending = [f"and {omitted:,} more"] if omitted else []
        raise InputError("\n  ".join([f"{total:,} problems:", *lines, *ending]))

    def _messages(self) -> tuple[list[str], int]:
        """Return the messages to show, and how many errors they do not account for.

        Groups are sampled round-robin, so that an error in every row does not hide an error in a single row.
        """
        groups = self._groups[:MAX_LISTED]
        ranks = sorted(
            (rank, index) for index, group in enumerate(groups) for rank in range(len(group.examples))
        )
        last_rank = {index: rank for rank, index in ranks[:MAX_LISTED]}
        files = [*(group.file for group in groups if group.file not in self._files), *self._files]
        listed = []
        for rank, index in ranks[:MAX_LISTED]:
            file, examples, total = groups[index]
            position, message = examples[rank]
            others = total - rank - 1 if rank == last_rank[index] else 0
            listed.append((files.index(file), position, index, message + more_rows_note(others)))
        omitted = sum(group.total for group in self._groups[MAX_LISTED:])
        return [entry[-1] for entry in sorted(listed)], omitted


@contextmanager
def collect_errors() -> Iterator[ErrorCollector]:
    """Yield a collector, and raise its errors at the end of the block."""
    errors = ErrorCollector()
    yield errors
    errors.raise_if_any()
