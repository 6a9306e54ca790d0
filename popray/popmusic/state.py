"""All that a run knows besides its solution, and the form in which that is saved."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from popray.popmusic.seeds import SeedQueue
from popray.popmusic.trace import Trace


class Snapshot(NamedTuple):
    values: dict[str, Any]  # what JSON can hold
    arrays: dict[str, np.ndarray]

    @property
    def solution(self) -> dict[str, np.ndarray]:
        """What the problem's `save` gave."""
        found = self.arrays.items()
        return {
            name.removeprefix("solution."): array for name, array in found if name.startswith("solution.")
        }


@dataclass
class Counts:
    claimed: int = 0  # with the random seed, this is the whole random state: each flight has its own stream
    subproblems: int = 0  # solved, with or without a gain
    gains: int = 0
    conflicts: int = 0  # results that were dropped at the merge
    lost: int = 0
    round: int = 0


class Flight(NamedTuple):
    """A neighbourhood that has been claimed and not yet settled."""

    ticket: int
    parts: list[int]  # the seed first
    round: int
    gains: int  # merged before it was claimed


@dataclass
class RunState:
    start_cost: float
    seeds: SeedQueue = field(default_factory=SeedQueue)
    counts: Counts = field(default_factory=Counts)
    flights: dict[int, Flight] = field(default_factory=dict)  # by ticket, in order
    trace: Trace = field(default_factory=Trace)
    earlier_seconds: float = 0.0  # before it was resumed

    def snapshot(self, seconds: float) -> Snapshot:
        values = {
            "start_cost": self.start_cost,
            "seconds": self.earlier_seconds + seconds,
            "counts": asdict(self.counts),
            "flights": [flight._asdict() for flight in self.flights.values()],
            "trace_stride": self.trace.stride,
        }
        return Snapshot(values, {"seeds": np.array(list(self.seeds), np.int64), "trace": self.trace.packed()})

    @classmethod
    def restore(cls, snapshot: Snapshot) -> "RunState":
        values, arrays = snapshot
        flights = [Flight(**flight) for flight in values["flights"]]
        return cls(
            start_cost=values["start_cost"],
            seeds=SeedQueue(arrays["seeds"].tolist(), (part for flight in flights for part in flight.parts)),
            counts=Counts(**values["counts"]),
            flights={flight.ticket: flight for flight in flights},
            trace=Trace.unpacked(arrays["trace"], values["trace_stride"]),
            earlier_seconds=values["seconds"],
        )
