"""POPMUSIC with several subproblems in flight."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popray.errors import PoprayError
from popray.popmusic.events import Progress
from popray.popmusic.pool import Job, Outcome, Pool
from popray.popmusic.problem import Problem
from popray.popmusic.rules import Rules
from popray.popmusic.seeds import SeedQueue
from popray.popmusic.trace import Row, Trace

Watch = Callable[[Progress], bool | None]

_TICK = 0.25  # seconds between reports when nothing happens
_GRACE = 0.4  # seconds past the time limit in which jobs hand in what they have
_ATTEMPTS = 3  # for a seed whose subproblem raises or kills its worker


@dataclass
class Counts:
    submitted: int = 0
    subproblems: int = 0  # solved, with or without a gain
    gains: int = 0
    conflicts: int = 0  # results that were dropped at the merge
    lost: int = 0
    round: int = 0


class _Flight(NamedTuple):
    parts: list[int]
    gains: int  # merged before it left


class Driver:
    def __init__(self, problem: Problem, rules: Rules, began: float, watch: Watch) -> None:
        """`began` is the `time.monotonic()` at which the run's clock reads 0."""
        self.problem, self.rules, self._began, self._watch = problem, rules, began, watch
        self.counts, self.trace, self.start_cost = Counts(), Trace(), problem.cost
        self.seeds = SeedQueue(self._all_parts())
        self._flights: dict[int, _Flight] = {}
        self._failures: Counter[int] = Counter()
        self._called_off = False
        self.trace.add(Row(self.seconds, problem.cost, "start", queued=len(self.seeds)), always=True)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def run(self, pool: Pool) -> str:
        """Search until a stop rule holds, and return its name."""
        while not (stop := self._stop()):
            while pool.room and self._may_submit() and (parts := self._claim(pool)):
                self._submit(pool, parts)
            outcomes = pool.collect(_TICK)
            for outcome in outcomes:
                self._settle(pool, outcome)
            if not outcomes:
                self._report(pool, 0.0)
        return stop

    def _stop(self) -> str | None:
        if self._called_off:
            return "callback"
        if self.seconds >= self.rules.time_limit + (_GRACE if self._flights else 0.0):
            return "time_limit"
        if self.counts.subproblems >= self.rules.max_subproblems:
            return "max_subproblems"
        if not self.seeds and not self._flights and not (self.rules.more_rounds and self.problem.parts):
            return "converged"
        return None

    def _may_submit(self) -> bool:
        under_way = self.counts.subproblems + len(self._flights)
        return under_way < self.rules.max_subproblems and self.seconds < self.rules.time_limit

    def _all_parts(self) -> list[int]:
        generator = np.random.default_rng([self.rules.random_seed, 0, self.counts.round])
        return generator.permutation(self.problem.parts).tolist()

    def _claim(self, pool: Pool) -> list[int] | None:
        if not self.seeds and self.rules.more_rounds:
            self.counts.round += 1
            self.seeds.add(self._all_parts())
        size = self.rules.size_in(self.counts.round, self.problem.parts // pool.workers)
        all_busy = (
            len(self._flights) >= pool.workers
        )  # a job held in reserve can wait for a proper neighbourhood
        return self.seeds.claim(self.problem.nearest, size, self.rules.strict or all_busy)

    def _submit(self, pool: Pool, parts: list[int]) -> None:
        number = self.counts.submitted = self.counts.submitted + 1
        self._flights[number] = _Flight(parts, self.counts.gains)
        job = Job(
            number=number,
            optimiser=self.problem.optimiser,
            subproblem=self.problem.extract(parts),
            random_seed=(self.rules.random_seed, 1, number),
            effort=self.rules.effort_in(self.counts.round),
            seconds=self.rules.time_limit - self.seconds,
        )
        pool.submit(job)

    def _settle(self, pool: Pool, outcome: Outcome) -> None:
        if (flight := self._flights.pop(outcome.number, None)) is None:
            return  # a second answer, or one that was given up on
        seed_part, *others = flight.parts
        self.seeds.release(flight.parts)
        gain = 0.0
        if outcome.lost or outcome.error is not None:
            event = self._retry(seed_part, outcome)
        else:
            self.counts.subproblems += 1
            self._failures.pop(seed_part, None)
            gain = 0.0 if outcome.change is None else self.problem.merge(outcome.change)
            event = "gain" if gain > 0 else "none" if outcome.change is None else "conflict"
        if event == "gain":
            self.counts.gains += 1
            self.seeds.add([*others, seed_part])
        elif event == "none" and self.counts.round > 0:
            self.seeds.discard(others)
        elif event == "conflict":
            self.counts.conflicts += 1
            if self.counts.gains > flight.gains:  # on the same master it would only fail again
                self.seeds.add([seed_part])
        self.trace.add(
            Row(
                seconds=self.seconds,
                cost=self.problem.cost,
                event=event,
                gain=gain,
                subproblem=self.counts.subproblems,
                seed_part=seed_part,
                parts=len(flight.parts),
                round=self.counts.round,
                queued=len(self.seeds),
                worker=outcome.worker,
                worker_seconds=outcome.seconds,
            )
        )
        self._report(pool, gain)

    def _retry(self, seed_part: int, outcome: Outcome) -> str:
        self.seeds.add([seed_part])
        self.counts.lost += outcome.lost
        self._failures[seed_part] += 1
        if self._failures[seed_part] >= _ATTEMPTS:
            cause = outcome.error or "Each time, its worker died or hung. Check the machine's memory."
            raise PoprayError(
                f"The subproblem of part {seed_part} failed {_ATTEMPTS} times in a row.\n{cause}"
            )
        return "lost" if outcome.lost else "error"

    def _report(self, pool: Pool, gain: float) -> None:
        progress = Progress(
            phase="searching",
            seconds=self.seconds,
            cost=self.problem.cost,
            start_cost=self.start_cost,
            gain=gain,
            subproblems=self.counts.subproblems,
            queued=len(self.seeds),
            busy=len(self._flights),
            workers=pool.workers,
        )
        self._called_off |= bool(self._watch(progress))
