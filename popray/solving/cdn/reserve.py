"""The time that a run with a time limit keeps for its end. It is estimated from timings on this instance."""

import time
from typing import NamedTuple

from popray.cdn.problem import DeliveryProblem
from popray.cdn.solution.serialisation import load_master

# Both are multiples of the time that it takes to save a plan as arrays and price it again.
_ROUTING, _CLOSING = 6.0, 6.0
OVERRUN = 0.3  # seconds that the end may take past the limit, so that a small run searches until then


class Reserve(NamedTuple):
    routing: float = 0.0  # seconds for routing the whole plan again
    closing: float = 0.0  # and for the last checkpoint, the check and the writing, less the `OVERRUN`


def estimate_reserve(problem: DeliveryProblem) -> Reserve:
    began = time.monotonic()
    load_master(problem.model, problem.save())
    unit = time.monotonic() - began
    return Reserve(_ROUTING * unit, _CLOSING * unit - OVERRUN)
