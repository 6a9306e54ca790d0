"""The queue O of seed parts that may still gain, and the parts that running subproblems reserve."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, filterfalse, islice

from popray.popmusic.parts import Parts

_LOOK_AHEAD = 256  # seeds at the head of O that are tried for a free neighbourhood
_GLANCE = 32  # nearest parts that are checked to be free before the slower search for all of them


class SeedQueue:
    def __init__(self, parts: Iterable[int] = (), taken: Iterable[int] = ()) -> None:
        self._order: OrderedDict[int, None] = OrderedDict.fromkeys(parts)
        self._taken: set[int] = set(taken)

    def __len__(self) -> int:
        return len(self._order)

    def __iter__(self) -> Iterator[int]:
        return iter(self._order)

    def add(self, parts: Iterable[int]) -> None:
        """Put at the back those that are not in the queue."""
        self._order.update(dict.fromkeys(parts))

    def discard(self, parts: Iterable[int]) -> None:
        for part in parts:
            self._order.pop(part, None)

    def claim(self, among: Parts, size: int, strict: bool) -> list[int] | None:
        """Take the first seed whose neighbourhood is free, and return that, seed first.

        If there is none and `strict` is off, take the seed with the most free parts near it, and those.
        """
        free = filterfalse(self._taken.__contains__, islice(self._order, _LOOK_AHEAD + len(self._taken)))
        best: list[int] = []
        nearest, glance = among.nearest, _GLANCE * max(1, among.size // max(1, len(among)))
        for seed in free:
            parts = nearest(seed, min(size, glance))
            if size > glance and self._taken.isdisjoint(parts):
                parts = nearest(seed, size)
            available = [part for part in parts if part not in self._taken]
            if len(available) == len(parts):
                return self._take(available)
            best = max(best, available, key=len)
        if strict or not best:
            return None
        parts = among.up_to([part for part in nearest(best[0], 2 * size) if part not in self._taken], size)
        return self._take(parts) if 3 * among.size_of_all(parts) >= size else None

    def trim(self, parts: list[int], smallest: int) -> list[int]:
        """Give back a claimed neighbourhood's farthest parts, until half of the rest are in the queue."""
        queued = accumulate((part in self._order for part in parts[1:]), initial=1)
        kept = max(smallest, *(count for count, fresh in enumerate(queued, 1) if 2 * fresh >= count))
        self.release(parts[kept:])
        return parts[:kept]

    def exchange(self, part: int, candidates: Iterable[int]) -> int:
        """Give back a taken part for the first of the candidates that is free, if one is."""
        other = next((candidate for candidate in candidates if candidate not in self._taken), part)
        self._taken.remove(part)
        self._taken.add(other)
        return other

    def release(self, parts: Iterable[int]) -> None:
        self._taken.difference_update(parts)

    def _take(self, parts: Sequence[int]) -> list[int]:
        del self._order[parts[0]]
        self._taken.update(parts)
        return [int(part) for part in parts]  # a user's problem may count in numpy's integers
