"""ILSAM's adaptive perturbation: just strong enough that an iteration ends somewhere new."""

from dataclasses import dataclass

import numpy as np

_FEWEST_KICKS, _MOST_KICKS = 4, 12
_MOST_ACCEPTANCE = 0.5
_WINDOWED = 0.7  # the share of kicked iterations that are confined to a window of periods


@dataclass
class Perturbation:
    acceptance: float = 0.15  # the share of worse moves that ARTR accepts early in an annealing run
    kicks: int = _FEWEST_KICKS
    ties: int = 0  # iterations in a row that ended where they began

    @property
    def exhausted(self) -> bool:
        return self.ties >= 4

    def learn(self, change: float, tie: float) -> None:
        """`change` is the cost at which an iteration ended, minus the best cost before it."""
        self.ties = self.ties + 1 if abs(change) <= tie else 0
        if self.ties:
            self.acceptance, self.kicks = (
                min(1.5 * self.acceptance, _MOST_ACCEPTANCE),
                min(2 * self.kicks, _MOST_KICKS),
            )
        elif change > 0:
            self.acceptance, self.kicks = self.acceptance / 1.1, max(self.kicks - 1, _FEWEST_KICKS)

    def window(self, generator: np.random.Generator, periods: int) -> range | None:
        """The periods for the next iteration, or None for all of them."""
        if self.ties >= 2 or generator.random() >= _WINDOWED:
            return None
        length = max(2, round(periods * generator.uniform(0.3, 0.7)))
        first = max(1, min(int(generator.integers(0, periods)) - length // 2, periods - length))
        return range(first, first + length)
