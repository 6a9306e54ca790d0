"""Stand-ins for many cores: workers that replay a recorded run, and a pool that only pretends to be wide."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from popray.cdn.flow.results import rerouted
from popray.cdn.model.model import Model
from popray.cdn.problem import DeliveryProblem
from popray.cdn.solution.master import Master, with_room
from popray.cdn.solution.merge import FLIP, Change, merge
from popray.cdn.subproblem.extract import FEW_ARCS, ArcLimits, Subproblem
from popray.common.budget import Budget
from popray.popmusic.pool import Job, Outcome


class Interference(NamedTuple):
    """Shares of the results, with so much of the network in flight."""

    in_flight: float
    repaired: float  # had to be routed again by the driver
    dropped: float
    moved: float  # of a subproblem's requests, those that its change reroutes


class StalePool:
    """Holds as many jobs as a wide pool would, and solves the oldest: so each meets as many merges."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self.moved: list[float] = []
        self.in_flight: list[int] = []
        self._jobs: deque[Job] = deque()

    @property
    def room(self) -> int:
        return self.workers - len(self._jobs)

    def submit(self, job: Job) -> None:
        self._jobs.append(job)

    def collect(self, timeout: float) -> list[Outcome]:
        self.in_flight.append(sum(len(job.subproblem.held) for job in self._jobs))
        job = self._jobs.popleft()
        if (outcome := job.run("stale")).change is not None:
            self.moved.append(len(outcome.change.requests) / len(job.subproblem.content_of))
        return [outcome]


class CountingProblem(DeliveryProblem):
    repairs = 0

    def _repair(self, change: Change) -> Change | None:
        self.repairs += 1
        return super()._repair(change)


@dataclass(frozen=True)
class Sleeper:
    """Takes the recorded time, and hands in shares as they were, as a change with the recorded gain."""

    seconds: float
    gain: float
    moved: float

    def __call__(
        self, subproblem: Subproblem, generator: np.random.Generator, budget: Budget
    ) -> Change | None:
        end, demand, change = time.monotonic() + self.seconds, subproblem.demand, None
        if self.gain > 0:
            own, periods = demand.servers[: len(subproblem.held)], subproblem.held.shape[2]
            sent, selection = demand.arcs["flow"].copy(), int(self.moved * len(subproblem.content_of))
            demand.arcs["flow"][: demand.slots["first_arc"][demand.needs["first_slot"][selection]]] = 0.0
            prices = demand.price.reshape(-1, periods)[: len(own)]
            change = Change(np.zeros(0, FLIP), *rerouted(demand, sent, periods), own, prices, self.gain)
        time.sleep(max(0.0, end - time.monotonic()))
        return change


class ReplayedProblem(DeliveryProblem):
    """Extracts, validates and merges for real. Only the gains, and which results conflict, are made up."""

    def __init__(
        self,
        model: Model,
        master: Master,
        recorded: Sequence[tuple[float, float]],
        interference: Interference,
    ) -> None:
        self._sleepers: Iterator[Sleeper] = (Sleeper(*row, interference.moved) for row in cycle(recorded))
        self._interference, self._chance = interference, np.random.default_rng(0)
        super().__init__(model, master, next(self._sleepers))

    def extract(self, parts: Sequence[int], arcs: ArcLimits = FEW_ARCS) -> Subproblem:
        self.optimiser = next(self._sleepers)
        return super().extract(parts, arcs)

    def merge(self, change: Change) -> float:
        self.master, luck = with_room(self.model, self.master, 2 * len(change.shares)), self._chance.random()
        if luck < self._interference.repaired:
            merge(self.model, self.master, change, np.inf)
            self._repair(change)
        merge(self.model, self.master, change, -1.0)
        return 0.0 if luck < self._interference.dropped else change.gain
