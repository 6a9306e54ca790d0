"""How a run chooses its subproblems, and when it stops."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # it loads numpy, which --help can do without
    from popray.popmusic.pool import Optimiser


@dataclass(frozen=True)
class Rules:
    size: int  # r, the parts in a subproblem of the first round
    largest: int  # what r may grow to in later rounds
    random_seed: int = 0
    strict: bool = False  # wait for a seed's own neighbourhood, and do not make do with the free parts
    time_limit: float = math.inf  # seconds on the run's clock
    max_subproblems: float = math.inf
    more_rounds: bool = False  # when O empties, fill it again and search harder
    variant: str = "classic"  # fast: a failure drops all its parts from O. slow: a gain puts back every part
    far_part: bool = False  # the last part of a neighbourhood gives way to one drawn from far off
    least_gain: float = 0.0  # of the cost. A smaller gain is merged, but O goes on as after a failure
    fewest: int | None = None  # in the first round, a neighbourhood that has mostly left O may shrink to this
    paced: bool = False  # shorten the first round's subproblems, if it would not end within the time limit
    longest_job: float = 10.0  # seconds, in the later rounds; it bounds what a crash loses
    optimiser: "Optimiser | None" = None  # in place of the problem's own

    def size_in(self, round_: int, share: int) -> int:
        return max(
            self.size,
            min(self.largest, share, round(self.size * 1.3 ** min(round_, 40))),
        )

    def effort_in(self, round_: int) -> float:
        return min(64.0, 2.0 ** min(round_, 40))
