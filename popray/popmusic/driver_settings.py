"""How the driver chooses its subproblems, and when it stops."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from popray.popmusic.portfolio import Strategy
from popray.popmusic.shared_state import SharedState

_SIZE_GROWTH, _EFFORT_GROWTH, _MOST_EFFORT = 1.3, 2.0, 64.0  # from one round to the next
_LAST_GROWING_ROUND = 40  # keeps the powers finite


@dataclass(frozen=True)
class DriverSettings:
    """A *round* lasts until the queue O is empty. Rounds are numbered from 0."""

    size: int  # r, the size of a subproblem of round 0: its parts, unless the problem gives them sizes
    largest: int  # what r may grow to in later rounds
    random_seed: int = 0
    strict: bool = False  # wait until a seed's whole neighbourhood is free, instead of using other free parts
    time_limit: float = math.inf  # seconds on the run's clock
    max_subproblems: float = math.inf
    refill_queue: bool = False  # when O empties, fill it again and search harder
    gain_requeues_all: bool = False  # not only its own parts
    far_part: bool = False  # replace the last part of each neighbourhood by a distant one
    least_gain: float = 0.0  # as a share of the cost. A smaller gain is merged, but puts nothing back in O
    smallest: int | None = None  # in round 0, shrink a neighbourhood to this if most of its parts have left O
    paced: bool = False  # shorten the subproblems of round 0 so that it ends within the time limit
    first_job_seconds: float = math.inf  # the most that a subproblem of round 0 gets
    later_job_seconds: float = math.inf
    isolated: bool = False  # as in `Job`
    strategies: tuple[Strategy, ...] = (Strategy(),)
    measures_time: bool = False  # choose among them by their real seconds, which differ from run to run
    in_batches: bool = False  # so that the steps do not depend on the workers
    rank: Callable[[Any], float] | None = None  # of a change; with it, idle workers make rival attempts
    # With this, `extract` gives a function with which the worker makes the subproblem from its replica.
    shared: SharedState | None = None
    repair: Callable[[Any], tuple[Any, Any]] | None = None  # an optimiser and subproblem for a refused change

    def size_in(self, round_: int, parts_per_worker: int, strategy: Strategy) -> int:
        grown = round(self.size * _SIZE_GROWTH ** min(round_, _LAST_GROWING_ROUND))
        r = max(self.size, min(self.largest, parts_per_worker, grown))
        return int(max(self.size, min(strategy.size_factor * r, strategy.most_parts)))

    def effort_in(self, round_: int) -> float:
        return min(_MOST_EFFORT, _EFFORT_GROWTH ** min(round_, _LAST_GROWING_ROUND))
