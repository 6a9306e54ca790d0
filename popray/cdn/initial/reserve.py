"""The time that a run with a time limit keeps for its end. It is estimated from timings on this instance."""

import math
import time
from typing import NamedTuple

from popray.cdn.model.model import Model
from popray.cdn.solution.master import Master
from popray.cdn.solution.serialisation import load_master, save_master
from popray.common.budget import Budget

# Multiples of the time that it takes to save a plan as arrays and price it again. Backlog is slow to check.
_ROUTING, _CLOSING, _CLOSING_IF_ALL_BEHIND = 6.0, 6.0, 30.0
_OVERRUN = 0.3  # seconds that the end may take past the limit, so that a small run searches until then


class Reserve(NamedTuple):
    routing: float = 0.0  # seconds for routing the whole plan again, with no time to improve it
    closing: float = 0.0  # and for the last checkpoint, the check and the writing, less the overrun

    def for_routing(self, budget: Budget) -> Budget:
        """What is left of a run's budget for a routing to pivot in."""
        return Budget(deadline=budget.deadline - self.closing - self.routing / 3)


def estimate_reserve(model: Model, master: Master, budget: Budget) -> Reserve:
    if budget.deadline == math.inf:
        return Reserve()
    began, behind = time.monotonic(), master.request_states["behind"]
    load_master(model, save_master(master))
    unit = time.monotonic() - began
    closing = _CLOSING + (_CLOSING_IF_ALL_BEHIND - _CLOSING) * int(behind.sum()) / max(1, len(behind))
    return Reserve(_ROUTING * unit, closing * unit - _OVERRUN)
