"""How the driver chooses its subproblems, and when it stops."""

import math
from dataclasses import dataclass

from popray.popmusic.portfolio import Strategy

_SIZE_GROWTH, _EFFORT_GROWTH, _MOST_EFFORT = 1.3, 2.0, 64.0  # from one round to the next
_LAST_GROWING_ROUND = 40  # keeps the powers finite


@dataclass(frozen=True)
class DriverSettings:
    """A *round* lasts until the queue O is empty. Rounds are numbered from 0."""

    size: int  # r, the number of parts in a subproblem of round 0
    largest: int  # what r may grow to in later rounds
    random_seed: int = 0
    strict: bool = False  # wait until a seed's whole neighbourhood is free, instead of using other free parts
    time_limit: float = math.inf  # seconds on the run's clock
    max_subproblems: float = math.inf
    refill_queue: bool = False  # when O empties, fill it again and search harder
    variant: str = "classic"  # fast: a failure drops all its parts from O. slow: a gain puts back every part
    far_part: bool = False  # replace the last part of each neighbourhood by a distant one
    least_gain: float = 0.0  # as a share of the cost. A smaller gain is merged, but puts nothing back in O
    smallest: int | None = None  # in round 0, shrink a neighbourhood to this if most of its parts have left O
    paced: bool = False  # shorten the subproblems of round 0 so that it ends within the time limit
    longest_job_seconds: float = 10.0  # after round 0; it bounds the work that a crash loses
    strategies: tuple[Strategy, ...] = (Strategy(),)
    measures_time: bool = False  # choose among them by their real seconds, which differ from run to run

    def size_in(self, round_: int, parts_per_worker: int, strategy: Strategy) -> int:
        grown = round(self.size * _SIZE_GROWTH ** min(round_, _LAST_GROWING_ROUND))
        r = max(self.size, min(self.largest, parts_per_worker, grown))
        return int(max(self.size, min(strategy.size_factor * r, strategy.most_parts)))

    def effort_in(self, round_: int) -> float:
        return min(_MOST_EFFORT, _EFFORT_GROWTH ** min(round_, _LAST_GROWING_ROUND))
