"""Sharing the workers' time among several ways to improve a neighbourhood, by their gain per second."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:  # it loads numpy, which --help does without
    from popray.popmusic.pool import Optimiser

_MEMORY = 0.8  # what is kept of a strategy's record each time it is used
_EXPLORATION = 0.15  # added to each strategy's share of the gain rates, so that none is ever abandoned


class Strategy(NamedTuple):
    """A kind of subproblem. What is left as None comes from the problem."""

    name: str = "default"
    optimiser: "Optimiser | None" = None
    extract: Callable[[Sequence[int]], Any] | None = None
    size_factor: int = 1  # its neighbourhoods have this multiple of r parts,
    most_parts: float = math.inf  # but no more than so many, unless r is more
    seconds_per_part: float = 0.01  # a guess, for when there is no measurement or the clock must play no part
    settles: float = 1  # in round 0, its failure takes so many of its parts out of O, the seed first


@dataclass
class StrategyRecord:
    subproblems: int = 0
    gain: float = 0.0
    recent_gain: float = 0.0
    recent_seconds: float = 0.0
    turn: float = 0.0  # the time that it has had, divided by the share that it deserved. The lowest goes next


class Portfolio:
    """Stride scheduling. A strategy's share of the time follows its recent gain per second."""

    def __init__(self, records: list[StrategyRecord]) -> None:
        self._records = records

    def next(self) -> int:
        return min(range(len(self._records)), key=lambda index: self._records[index].turn)

    def reserve(self, index: int, seconds: float) -> None:
        """Hold a job's expected time against its strategy, so that not every worker picks the same one.

        The opposite amount releases it.
        """
        self._records[index].turn += seconds

    def credit(self, index: int, gain: float, seconds: float) -> None:
        """Count a finished job's time against its strategy, and learn from its gain."""
        rates = [
            record.recent_gain / record.recent_seconds if record.recent_gain else 0.0
            for record in self._records
        ]
        share = rates[index] / sum(rates) if any(rates) else 1 / len(rates)
        record = self._records[index]
        record.turn += seconds / (share + _EXPLORATION)
        record.subproblems += 1
        record.gain += gain
        record.recent_gain = _MEMORY * record.recent_gain + gain
        record.recent_seconds = _MEMORY * record.recent_seconds + max(seconds, 1e-6)
