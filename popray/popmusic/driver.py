"""The POPMUSIC loop, with several subproblems running at once.

The driver takes a seed part from the queue O, reserves its nearest parts, and sends them to a worker as a
subproblem. It merges each result into the master solution, and a gain puts those parts back in O.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import count
from typing import Protocol

import numpy as np

from popray.errors import InputError, PoprayError
from popray.popmusic.driver_settings import DriverSettings
from popray.popmusic.pool import Job, Outcome, Pool
from popray.popmusic.portfolio import Portfolio, Strategy, StrategyRecord
from popray.popmusic.problem import Problem
from popray.popmusic.progress import Progress
from popray.popmusic.state import Claim, RunState
from popray.popmusic.trace import TraceRow
from popray.popmusic.usage import Usage

ProgressCallback = Callable[[Progress], bool | None]

_REPORT_SECONDS = 0.25  # between progress reports when no result arrives
_GRACE_SECONDS = 0.4  # past the time limit, for running jobs to return what they have
# So many failures in a row for one seed end the run, if the last was an error; or if it was a lost worker.
_MOST_ERRORS, _MOST_LOSSES = 3, 8
_VISITS_PER_PART = 2.0  # subproblems that a part is expected to be in, in one round of the fast variant
_SHORTEST_PACED_SECONDS = 0.3
_NEAR_MULTIPLE = 8  # a far part is not among the seed's nearest, up to this multiple of r
_ORDER_STREAM, _JOB_STREAM, _FAR_STREAM = range(3)  # independent random streams of one random seed
_FAR_DRAWS = 64  # random parts to try, to find a far one that is free


class CheckpointSaver(Protocol):
    def is_due(self, seconds: float) -> bool:
        """Whether a periodic checkpoint should be saved at this time on the run's clock."""

    def save(self, state: RunState, problem: Problem, seconds: float, in_merge: bool) -> None:
        """`in_merge`: a merge was interrupted, so the problem's cost may not match its solution."""


class Driver:
    """Merges each result as it arrives, and gives the worker a new subproblem at once."""

    def __init__(
        self,
        problem: Problem,
        settings: DriverSettings,
        began: float,
        on_progress: ProgressCallback,
        saver: CheckpointSaver | None = None,
        state: RunState | None = None,
    ) -> None:
        """`began` is the `time.monotonic()` at which the clock reads 0.

        A restored `state` continues a run; the problem must then hold the solution that was saved with it.
        """
        self.problem, self.settings = problem, settings
        self._began, self._on_progress, self._saver = began, on_progress, saver
        self.state = state or RunState(float(problem.cost))
        self.counts, self.seeds, self.trace = self.state.counts, self.state.seeds, self.state.trace
        if state is None:
            self.seeds.add(self._all_parts())
        if len(self.state.strategies) != len(settings.strategies):
            self._reset_strategies()
        self._portfolio = Portfolio(self.state.strategies)
        self._unsent = list(self.state.claims.values())
        self._running: dict[int, Claim] = {}  # by job number
        self._job_numbers = count(1)
        self._failures: Counter[int] = Counter()
        self._stop_requested, self._workers = False, 1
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
                if self._saver is not None and self._saver.is_due(self.seconds):
                    with self.usage.saving():
                        self.checkpoint()
                self._submit_jobs(pool)
                outcomes, self._workers = self.usage.collect(pool, _REPORT_SECONDS), pool.workers
                for outcome in outcomes:
                    if claim := self._running.pop(outcome.number, None):  # a repeated outcome has none
                        self._receive(claim, outcome)
                if not outcomes:
                    self._report(0.0)
            return stop
        finally:
            self.checkpoint()

    def checkpoint(self, *, even_mid_batch: bool = False) -> None:
        if self._saver is not None:
            self._saver.save(self.state, self.problem, self.seconds, self._is_merging)

    def record(self, event: str, cost: float) -> None:
        """Add a row to the trace that is not about a subproblem."""
        seconds, counts = self.state.earlier_seconds + self.seconds, self.counts
        row = TraceRow(
            seconds, cost, event, subproblem=counts.subproblems, round=counts.round, queued=len(self.seeds)
        )
        self.trace.add(row, always=True)

    def _reset_strategies(self) -> None:
        """For a new run, or one that is resumed with limits that call for other strategies."""
        strategies, claims = self.settings.strategies, self.state.claims
        self.state.strategies = [StrategyRecord(turn=self._first_turn(one)) for one in strategies]
        for number, claim in claims.items():
            claims[number] = claim._replace(strategy=min(claim.strategy, len(strategies) - 1))

    def _first_turn(self, strategy: Strategy) -> float:
        """Against the clock, the quickest strategies begin, so that the first gains do not wait for long."""
        parts = self.settings.size_in(0, self.problem.parts, strategy)
        return strategy.seconds_per_part * parts if self.settings.measures_time else 0.0

    def _stop(self) -> str | None:
        if self._stop_requested:
            return "callback"
        if self.seconds >= self.settings.time_limit + (_GRACE_SECONDS if self._running else 0.0):
            return "time_limit"
        if self.counts.subproblems >= self.settings.max_subproblems:
            return "max_subproblems"
        if (
            not self.seeds
            and not self.state.claims
            and not (self.settings.refill_queue and self.problem.parts)
        ):
            return "converged"
        return None

    def _submit_jobs(self, pool: Pool) -> None:
        while pool.room and self._may_submit(len(self._running)):
            # With every worker busy, the next job can afford to wait until a whole neighbourhood is free.
            all_busy = len(self._running) >= pool.workers
            claim = self._unsent.pop(0) if self._unsent else self._claim_next(pool.workers, all_busy)
            if claim is None:
                return
            self._submit(pool, claim)

    def _receive(self, claim: Claim, outcome: Outcome) -> None:
        if outcome.lost or outcome.error is not None:
            self.seeds.put_first(claim.parts[0])
            self._release(claim)
            self._note_failure(claim, outcome)
        else:
            self._merge_outcome(claim, outcome)

    def _may_submit(self, under_way: int) -> bool:
        within_limit = self.counts.subproblems + under_way < self.settings.max_subproblems
        return within_limit and self.seconds < self.settings.time_limit

    def _all_parts(self) -> list[int]:
        generator = np.random.default_rng([self.settings.random_seed, _ORDER_STREAM, self.counts.round])
        return generator.permutation(self.problem.parts).tolist()

    def _claim_next(self, concurrency: int, strict: bool) -> Claim | None:
        """Reserve the next neighbourhood, if one is free. `concurrency` of them should fit side by side."""
        counts = self.counts
        if not self.seeds and self.settings.refill_queue:
            counts.round += 1
            self.seeds.add(self._all_parts())
        strategy = self._portfolio.next()
        size = self.settings.size_in(
            counts.round, self.problem.parts // concurrency, self.settings.strategies[strategy]
        )
        size = min(size, max(self.settings.size, self.problem.parts))
        if (parts := self.seeds.claim(self._nearest, size, strict or self.settings.strict)) is None:
            return None
        if self.settings.smallest is not None and counts.round == 0:
            parts = self.seeds.trim(parts, self.settings.smallest)
        counts.claimed += 1
        if self.settings.far_part and len(parts) > 1:
            parts[-1] = self.seeds.exchange(parts[-1], self._far_from(parts[0], size))
        claim = self.state.claims[counts.claimed] = Claim(
            counts.claimed, parts, counts.round, counts.gains, strategy
        )
        self._portfolio.reserve(strategy, self._expected_seconds(claim))
        return claim

    def _expected_seconds(self, claim: Claim) -> float:
        per_part = self.settings.strategies[claim.strategy].seconds_per_part
        return per_part * len(claim.parts) * self.settings.effort_in(claim.round)

    def _nearest(self, seed_part: int, count: int) -> Sequence[int]:
        parts = self.problem.nearest(seed_part, count)
        if len(parts) == 0 or parts[0] != seed_part:
            raise InputError(f"nearest({seed_part}, {count}) must begin with {seed_part}. Try check_problem.")
        return parts

    def _far_from(self, seed_part: int, size: int) -> list[int]:
        """Some parts at random, none of them among the seed's nearest."""
        total = self.problem.parts
        near = set(self.problem.nearest(seed_part, max(size, min(total // 2, _NEAR_MULTIPLE * size))))
        generator = np.random.default_rng([self.settings.random_seed, _FAR_STREAM, self.counts.claimed])
        return [part for part in generator.integers(total, size=_FAR_DRAWS).tolist() if part not in near]

    def _submit(self, pool: Pool, claim: Claim) -> None:
        strategy = self.settings.strategies[claim.strategy]
        job = Job(
            number=next(self._job_numbers),
            optimiser=strategy.optimiser or self.problem.optimiser,
            subproblem=(strategy.extract or self.problem.extract)(claim.parts),
            random_seed=(self.settings.random_seed, _JOB_STREAM, claim.number),
            effort=self.settings.effort_in(claim.round),
            seconds=self._seconds_for(claim, pool.workers),
        )
        self._running[job.number] = claim
        pool.submit(job)

    def _seconds_for(self, claim: Claim, workers: int) -> float:
        left, settings = self.settings.time_limit - self.seconds, self.settings
        if claim.round > 0:
            return min(left, settings.longest_job_seconds)
        if not settings.paced:
            return left
        # Estimate the subproblems left. The last seeds in O lie far apart and need one each, so the estimate
        # falls only with the square root of the size of O.
        visits = _VISITS_PER_PART * math.sqrt(len(self.seeds) * self.problem.parts)
        subproblems = 1 + visits / len(claim.parts)
        return min(left, max(_SHORTEST_PACED_SECONDS, left * workers / subproblems))

    def _release(self, claim: Claim) -> None:
        del self.state.claims[claim.number]
        self.seeds.release(claim.parts)
        self._portfolio.reserve(claim.strategy, -self._expected_seconds(claim))

    def _merge_outcome(self, claim: Claim, outcome: Outcome) -> None:
        seed_part = claim.parts[0]
        self._is_merging = True
        gain = 0.0 if outcome.change is None else float(self.problem.merge(outcome.change))
        self._is_merging = False
        if gain > 0:
            event = "gain"
            self.counts.gains += 1
            self._requeue(claim, gain > self.settings.least_gain * abs(self.problem.cost))
        elif outcome.change is not None:
            event = "conflict"
            self.counts.conflicts += 1
            self.usage.dropped += 1
            if self.counts.gains > claim.gains:  # retry only if the master has changed since
                self.seeds.add([seed_part])
        else:
            event = "none"
            self._requeue(claim, False)
        self._release(claim)
        self._credit(claim, gain, outcome)
        self.counts.subproblems += 1
        self._failures.pop(seed_part, None)
        self._trace(event, gain, claim, outcome)
        self._report(gain)

    def _credit(self, claim: Claim, gain: float, outcome: Outcome) -> None:
        seconds = self._expected_seconds(claim)
        if self.settings.measures_time:
            # A neighbourhood that has more than one worker's share of the parts keeps other workers idle.
            seconds = outcome.seconds * max(1.0, self._workers * len(claim.parts) / self.problem.parts)
        self._portfolio.charge(claim.strategy, seconds)
        self._portfolio.learn(claim.strategy, gain, seconds)

    def _requeue(self, claim: Claim, gained: bool) -> None:
        seed_part, *others = claim.parts
        if gained:
            self.seeds.add([*others, seed_part])
            if self.settings.variant == "slow":
                self.seeds.add(range(self.problem.parts))
            return
        strategy = self.settings.strategies[claim.strategy]
        is_whole = len(claim.parts) == self.problem.parts
        if is_whole and not (strategy.retires_seed or self.settings.refill_queue):
            self.seeds.add([seed_part])
            return
        # Under a time limit, a harder round pays more than trying neighbourhoods almost equal to this one.
        is_fast = self.settings.variant == "fast" and strategy.is_final
        if is_fast or claim.round > 0 or (is_whole and self.settings.refill_queue):
            self.seeds.discard(others)
        elif not self.settings.refill_queue:  # the seeds near a wide neighbourhood's would nearly repeat it
            extra_width = max(0, len(claim.parts) // self.settings.size - 1)
            self.seeds.discard(others[: 2 * extra_width])

    def _note_failure(self, claim: Claim, outcome: Outcome) -> None:
        seed_part = claim.parts[0]
        self.counts.lost += outcome.lost
        self._failures[seed_part] += 1
        self._trace("lost" if outcome.lost else "error", 0.0, claim, outcome)
        if self._failures[seed_part] >= (_MOST_LOSSES if outcome.lost else _MOST_ERRORS):
            cause = outcome.error or "Each time, its worker died or hung. Check the machine's memory."
            times = self._failures[seed_part]
            raise PoprayError(f"The subproblem of part {seed_part} failed {times} times in a row.\n{cause}")

    def _trace(self, event: str, gain: float, claim: Claim, outcome: Outcome) -> None:
        row = TraceRow(
            seconds=self.state.earlier_seconds + self.seconds,
            cost=self.problem.cost,
            event=event,
            gain=gain,
            subproblem=self.counts.subproblems,
            seed_part=claim.parts[0],
            parts=len(claim.parts),
            round=claim.round,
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
            busy=min(len(self._running), self._workers),  # the other jobs wait in line for a worker
            workers=self._workers,
        )
        self._stop_requested |= bool(self._on_progress(progress))
