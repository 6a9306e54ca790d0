"""What POPMUSIC needs to know of a problem."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from popray.popmusic.pool import Optimiser


class Problem(Protocol):
    """Holds the master solution, whose parts are numbered from 0. Only the driver calls it."""

    @property
    def parts(self) -> int: ...

    @property
    def cost(self) -> float: ...

    @property
    def optimiser(self) -> Optimiser: ...

    def nearest(self, seed_part: int, count: int) -> Sequence[int]:
        """Up to `count` parts, the nearest first, beginning with `seed_part`."""

    def extract(self, parts: Sequence[int]) -> Any:
        """A subproblem that may change these parts and no others. Leaves the master as it is."""

    def merge(self, change: Any) -> float:
        """Apply an optimiser's change and return the gain; or, if it no longer fits or gains, return 0.

        Other changes may have been merged since its subproblem was extracted.
        """

    def save(self) -> dict[str, np.ndarray]:
        """The master, for a checkpoint."""
