"""All that the driver knows of a run besides its solution."""

from dataclasses import dataclass, field
from typing import NamedTuple

from popray.popmusic.portfolio import StrategyRecord
from popray.popmusic.seed_queue import SeedQueue
from popray.popmusic.trace import Trace


@dataclass
class Counts:
    claimed: int = 0  # neighbourhoods. Each one's random stream comes from its number and the random seed
    subproblems: int = 0  # solved, with or without a gain
    gains: int = 0
    conflicts: int = 0  # results that were dropped at the merge
    lost: int = 0  # jobs whose worker died or hung
    round: int = 0


class Claim(NamedTuple):
    """A neighbourhood whose parts are reserved for one subproblem, until its result is merged or dropped."""

    number: int
    parts: list[int]  # the seed first
    round: int
    gains: int  # how many had been merged when it was claimed
    strategy: int = 0


@dataclass
class RunState:
    start_cost: float
    seeds: SeedQueue = field(default_factory=SeedQueue)
    counts: Counts = field(default_factory=Counts)
    claims: dict[int, Claim] = field(default_factory=dict)  # by number, in the order of sending
    trace: Trace = field(default_factory=Trace)
    strategies: list[StrategyRecord] = field(default_factory=list)
    earlier_seconds: float = 0.0  # spent before the run was resumed
    is_draft: bool = False  # the run ended before its first solution was finished
