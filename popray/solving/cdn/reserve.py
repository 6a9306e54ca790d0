"""The time that a run with a time limit keeps for its end. It is estimated from timings on this instance."""

import time
from typing import NamedTuple

from popray.cdn.problem import DeliveryProblem
from popray.cdn.solution.serialisation import load_master

# Both are multiples of the time that it takes to save a plan as arrays and price it again.
_ROUTING, _CLOSING = 6.0, 6.0
_ROUTING_OVERRUN, _CLOSING_OVERRUN = 0.5, 1.0  # seconds that each may take past the limit


class Reserve(NamedTuple):
    routing: float = 0.0  # seconds for routing the whole plan again
    closing: float = 0.0  # and for the last checkpoint, the check and the writing


def estimate_reserve(problem: DeliveryProblem) -> Reserve:
    began = time.monotonic()
    load_master(problem.model, problem.save())
    unit = time.monotonic() - began
    return Reserve(max(0.0, _ROUTING * unit - _ROUTING_OVERRUN), max(0.0, _CLOSING * unit - _CLOSING_OVERRUN))
