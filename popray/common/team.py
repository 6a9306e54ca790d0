"""A few threads that run the parts of one step side by side. Kernels release the GIL."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

Output = TypeVar("Output")


class Team(NamedTuple):
    size: int = 1  # with the caller's own thread
    helpers: ThreadPoolExecutor | None = None

    def run(self, parts: Sequence[Callable[[], Output]]) -> list[Output]:
        """The caller's thread takes every `size`th part."""
        if self.helpers is None:
            return [part() for part in parts]
        others = {at: self.helpers.submit(part) for at, part in enumerate(parts) if at % self.size}
        own = {at: part() for at, part in enumerate(parts) if at not in others}
        return [others[at].result() if at in others else own[at] for at in range(len(parts))]


ALONE = Team()


@contextmanager
def team_of(size: int) -> Iterator[Team]:
    if size <= 1:
        yield ALONE
        return
    with ThreadPoolExecutor(size - 1, "popray") as helpers:
        yield Team(size, helpers)
