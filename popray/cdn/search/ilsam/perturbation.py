"""ILSAM's memory of how far an iteration should stray: just far enough not to fall straight back."""

from dataclasses import dataclass

import numpy as np

_FEWEST_KICKS, _MOST_KICKS = 4, 12
_MOST_DARING = 0.5
_WINDOWED = 0.7  # the share of kicked iterations that are confined to a window of periods


@dataclass
class Strength:
    daring: float = 0.15  # the share of worse moves that ARTR accepts as a trip begins
    kicks: int = _FEWEST_KICKS
    ties: int = 0  # iterations in a row that ended where they began

    @property
    def exhausted(self) -> bool:
        return self.ties >= 4

    def learn(self, change: float, tie: float) -> None:
        """`change` is the cost at which an iteration ended, less the record before it."""
        self.ties = self.ties + 1 if abs(change) <= tie else 0
        if self.ties:
            self.daring, self.kicks = min(1.5 * self.daring, _MOST_DARING), min(2 * self.kicks, _MOST_KICKS)
        elif change > 0:
            self.daring, self.kicks = self.daring / 1.1, max(self.kicks - 1, _FEWEST_KICKS)

    def window(self, generator: np.random.Generator, periods: int) -> range | None:
        """The periods for the next iteration, or None for all of them."""
        if self.ties >= 2 or generator.random() >= _WINDOWED:
            return None
        length = max(2, round(periods * generator.uniform(0.3, 0.7)))
        first = max(1, min(int(generator.integers(0, periods)) - length // 2, periods - length))
        return range(first, first + length)
