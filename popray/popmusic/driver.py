"""POPMUSIC with several subproblems in flight."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from popray.errors import InputError, PoprayError
from popray.popmusic.events import Progress
from popray.popmusic.pool import Job, Outcome, Pool
from popray.popmusic.problem import Problem
from popray.popmusic.rules import Rules
from popray.popmusic.state import Flight, RunState, Snapshot
from popray.popmusic.trace import Row
from popray.popmusic.usage import Usage

Watch = Callable[[Progress], bool | None]

_TICK = 0.25  # seconds between reports when nothing happens
_GRACE = 0.4  # seconds past the time limit in which jobs hand in what they have
_ERRORS, _LOSSES = 3, 8  # in a row for one seed, that end the run
_OVERLAP, _SHORTEST_JOB = 2.0, 0.3  # visits to a part in one pass of the fast variant; seconds, however paced
_NOT_FAR, _DRAWS = 8, 64  # a far part is not among so many times r nearest; draws to find a free one
_SAVING = 0.01  # the share of the time for checkpoints, if that puts them between so many seconds apart:
_SOONEST, _LATEST = 5.0, 20.0


class Driver:
    """Merges each result as it arrives, and gives the worker a new subproblem at once."""

    def __init__(
        self,
        problem: Problem,
        rules: Rules,
        began: float,
        watch: Watch,
        keep: Callable[[Snapshot], None] | None = None,
        state: RunState | None = None,
    ) -> None:
        """`began` is the `time.monotonic()` at which the clock reads 0, and `keep` stores a checkpoint.

        A restored `state` continues a run; the problem must then hold the solution that was saved with it.
        """
        self.problem, self.rules, self._began, self._watch, self._keep = problem, rules, began, watch, keep
        self.state = state or RunState(float(problem.cost))
        self.counts, self.seeds, self.trace = self.state.counts, self.state.seeds, self.state.trace
        if state is None:
            self.seeds.add(self._all_parts())
        self._unsent = list(self.state.flights.values())
        self._away: dict[int, Flight] = {}  # by job number
        self._job_numbers = count(1)
        self._failures: Counter[int] = Counter()
        self._called_off, self._next_checkpoint, self._workers = False, 0.0, 1
        self.usage, self._is_merging = Usage(), False
        self.record("start" if state is None else "resume", problem.cost)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def run(self, pool: Pool) -> str:
        """Search until a stop rule holds, and return its name. However it ends, a checkpoint is saved."""
        self.usage.begin()
        try:
            while not (stop := self._stop()):
                if self.seconds >= self._next_checkpoint:
                    with self.usage.saving():
                        self.checkpoint()
                self._feed(pool)
                outcomes, self._workers = self.usage.collect(pool, _TICK), pool.workers
                for outcome in outcomes:
                    if flight := self._away.pop(outcome.number, None):  # else a second answer, or a late one
                        self._receive(flight, outcome)
                if not outcomes:
                    self._report(0.0)
            return stop
        finally:
            self.checkpoint()

    def checkpoint(self, *, even_mid_batch: bool = False) -> None:
        if self._keep is None:
            self._next_checkpoint = math.inf
            return
        began = self.seconds
        values, arrays = self.state.snapshot(began)
        arrays |= {f"solution.{name}": array for name, array in self.problem.save().items()}
        values |= {
            "parts": int(self.problem.parts),
            "cost": None if self._is_merging else float(self.problem.cost),
        }
        self._keep(Snapshot(values, arrays))
        self._next_checkpoint = self.seconds + min(max((self.seconds - began) / _SAVING, _SOONEST), _LATEST)

    def record(self, event: str, cost: float) -> None:
        """Add a row to the trace that is not about a subproblem."""
        seconds, counts = self.state.earlier_seconds + self.seconds, self.counts
        row = Row(
            seconds, cost, event, subproblem=counts.subproblems, round=counts.round, queued=len(self.seeds)
        )
        self.trace.add(row, always=True)

    def _stop(self) -> str | None:
        if self._called_off:
            return "callback"
        if self.seconds >= self.rules.time_limit + (_GRACE if self._away else 0.0):
            return "time_limit"
        if self.counts.subproblems >= self.rules.max_subproblems:
            return "max_subproblems"
        if not self.seeds and not self.state.flights and not (self.rules.more_rounds and self.problem.parts):
            return "converged"
        return None

    def _feed(self, pool: Pool) -> None:
        while pool.room and self._may_submit(len(self._away)):
            in_reserve = len(self._away) >= pool.workers  # such a job can wait for a proper neighbourhood
            flight = self._unsent.pop(0) if self._unsent else self._claim(pool.workers, in_reserve)
            if flight is None:
                return
            self._submit(pool, flight)

    def _receive(self, flight: Flight, outcome: Outcome) -> None:
        if outcome.lost or outcome.error is not None:
            self.seeds.put_first(flight.parts[0])
            self._land(flight)
            self._note_failure(flight, outcome)
        else:
            self._settle(flight, outcome)

    def _may_submit(self, under_way: int) -> bool:
        within_limit = self.counts.subproblems + under_way < self.rules.max_subproblems
        return within_limit and self.seconds < self.rules.time_limit

    def _all_parts(self) -> list[int]:
        generator = np.random.default_rng([self.rules.random_seed, 0, self.counts.round])
        return generator.permutation(self.problem.parts).tolist()

    def _claim(self, lanes: int, strict: bool) -> Flight | None:
        """`lanes` is how many subproblems should fit side by side."""
        counts = self.counts
        if not self.seeds and self.rules.more_rounds:
            counts.round += 1
            self.seeds.add(self._all_parts())
        size = self.rules.size_in(counts.round, self.problem.parts // lanes)
        if (parts := self.seeds.claim(self._nearest, size, strict or self.rules.strict)) is None:
            return None
        if self.rules.fewest is not None and counts.round == 0:
            parts = self.seeds.trim(parts, self.rules.fewest)
        counts.claimed += 1
        if self.rules.far_part and len(parts) > 1:
            parts[-1] = self.seeds.exchange(parts[-1], self._far_from(parts[0], size))
        flight = self.state.flights[counts.claimed] = Flight(
            counts.claimed, parts, counts.round, counts.gains
        )
        return flight

    def _nearest(self, seed_part: int, count: int) -> Sequence[int]:
        parts = self.problem.nearest(seed_part, count)
        if len(parts) == 0 or parts[0] != seed_part:
            raise InputError(f"nearest({seed_part}, {count}) must begin with {seed_part}. Try check_problem.")
        return parts

    def _far_from(self, seed_part: int, size: int) -> list[int]:
        """Some parts at random, none of them among the seed's nearest."""
        total = self.problem.parts
        near = set(self.problem.nearest(seed_part, max(size, min(total // 2, _NOT_FAR * size))))
        generator = np.random.default_rng([self.rules.random_seed, 2, self.counts.claimed])
        return [part for part in generator.integers(total, size=_DRAWS).tolist() if part not in near]

    def _submit(self, pool: Pool, flight: Flight) -> None:
        job = Job(
            number=next(self._job_numbers),
            optimiser=self.rules.optimiser or self.problem.optimiser,
            subproblem=self.problem.extract(flight.parts),
            random_seed=(self.rules.random_seed, 1, flight.ticket),
            effort=self.rules.effort_in(flight.round),
            seconds=self._seconds_for(flight, pool.workers),
        )
        self._away[job.number] = flight
        pool.submit(job)

    def _seconds_for(self, flight: Flight, workers: int) -> float:
        left, rules = self.rules.time_limit - self.seconds, self.rules
        if flight.round > 0:
            return min(left, rules.longest_job)
        if not rules.paced:
            return left
        # The last seeds in O lie far apart, and each takes a subproblem to itself: hence the root.
        subproblems = 1 + _OVERLAP * math.sqrt(len(self.seeds) * self.problem.parts) / rules.size
        return min(left, max(_SHORTEST_JOB, left * workers / subproblems))

    def _land(self, flight: Flight) -> None:
        del self.state.flights[flight.ticket]
        self.seeds.release(flight.parts)

    def _settle(self, flight: Flight, outcome: Outcome) -> None:
        seed_part = flight.parts[0]
        self._is_merging = True
        gain = 0.0 if outcome.change is None else float(self.problem.merge(outcome.change))
        self._is_merging = False
        if gain > 0:
            event = "gain"
            self.counts.gains += 1
            self._requeue(flight, gain > self.rules.least_gain * abs(self.problem.cost))
        elif outcome.change is not None:
            event = "conflict"
            self.counts.conflicts += 1
            self.usage.dropped += 1
            if self.counts.gains > flight.gains:  # on the same master it would only fail again
                self.seeds.add([seed_part])
        else:
            event = "none"
            self._requeue(flight, False)
        self._land(flight)
        self.counts.subproblems += 1
        self._failures.pop(seed_part, None)
        self._trace(event, gain, flight, outcome)
        self._report(gain)

    def _requeue(self, flight: Flight, gained: bool) -> None:
        seed_part, *others = flight.parts
        if gained:
            self.seeds.add([*others, seed_part])
            if self.rules.variant == "slow":
                self.seeds.add(range(self.problem.parts))
            return
        # Under a time limit it is better to move on to a harder round than to try a failure's near twins.
        whole = self.rules.more_rounds and len(flight.parts) == self.problem.parts
        if self.rules.variant == "fast" or flight.round > 0 or whole:
            self.seeds.discard(others)

    def _note_failure(self, flight: Flight, outcome: Outcome) -> None:
        seed_part = flight.parts[0]
        self.counts.lost += outcome.lost
        self._failures[seed_part] += 1
        self._trace("lost" if outcome.lost else "error", 0.0, flight, outcome)
        if self._failures[seed_part] >= (_LOSSES if outcome.lost else _ERRORS):
            cause = outcome.error or "Each time, its worker died or hung. Check the machine's memory."
            times = self._failures[seed_part]
            raise PoprayError(f"The subproblem of part {seed_part} failed {times} times in a row.\n{cause}")

    def _trace(self, event: str, gain: float, flight: Flight, outcome: Outcome) -> None:
        row = Row(
            seconds=self.state.earlier_seconds + self.seconds,
            cost=self.problem.cost,
            event=event,
            gain=gain,
            subproblem=self.counts.subproblems,
            seed_part=flight.parts[0],
            parts=len(flight.parts),
            round=flight.round,
            queued=len(self.seeds),
            worker=outcome.worker,
            worker_seconds=outcome.seconds,
        )
        self.trace.add(row)

    def _report(self, gain: float) -> None:
        progress = Progress(
            phase="searching",
            seconds=self.seconds,
            cost=self.problem.cost,
            start_cost=self.state.start_cost,
            gain=gain,
            subproblems=self.counts.subproblems,
            queued=len(self.seeds),
            busy=len(self._away),
            workers=self._workers,
        )
        self._called_off |= bool(self._watch(progress))
