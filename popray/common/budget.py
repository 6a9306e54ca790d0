"""`Budget`, the one form in which a deadline is passed to the code that must keep it."""

import math
import threading
import time
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Budget:
    """How hard, and until when, an optimiser may work."""

    effort: float = 1.0  # 1 in the first round; grows each time O empties under a time limit
    deadline: float = math.inf  # on this process's time.monotonic()

    @property
    def seconds_left(self) -> float:
        """Infinite without a deadline, and negative once it has passed."""
        return self.deadline - time.monotonic()

    @property
    def expired(self) -> bool:
        return self.seconds_left <= 0


UNLIMITED = Budget()


@dataclass(frozen=True)
class CancellableBudget(Budget):
    """A budget that another thread can end early."""

    _cancelled: threading.Event = field(default_factory=threading.Event)

    @property
    def expired(self) -> bool:
        return self._cancelled.is_set() or super().expired

    def cancel(self) -> None:
        self._cancelled.set()


def budget_of(seconds: float) -> Budget:
    """A budget that ends so many seconds from now."""
    return Budget(deadline=time.monotonic() + seconds)


def share_of(budget: Budget, share: float) -> Budget:
    """A budget that ends when this share of another's remaining time has passed."""
    return replace(budget, deadline=time.monotonic() + share * budget.seconds_left)
