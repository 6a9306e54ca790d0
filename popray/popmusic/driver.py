"""The POPMUSIC loop, with several subproblems running at once.

    while O is not empty:
        take a seed from O, and reserve its nearest parts                  `Neighbourhoods.claim`
        have a worker optimise them                                        `Driver._job_for`
        merge a gain and put its parts back in O, or else drop the seed    `Driver._merge`

Each result is merged as it arrives, and its worker gets the next subproblem at once. `in_batches`, the driver
instead claims many neighbourhoods, waits for them all and merges them in order. The master does not change
meanwhile, so the steps are the same on any number of workers, and after a loss or a checkpoint.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from popray.popmusic.attempts import POLL_SECONDS, Attempts
from popray.popmusic.driver_settings import DriverSettings
from popray.popmusic.neighbourhoods import Neighbourhoods
from popray.popmusic.parts import Parts
from popray.popmusic.pool import Job, Optimiser, Outcome, Pool
from popray.popmusic.problem import Merged, Problem
from popray.popmusic.progress import Progress
from popray.popmusic.state import Claim, RunState
from popray.popmusic.trace import TraceRow
from popray.popmusic.usage import Usage

ProgressCallback = Callable[[Progress], bool | None]

_GRACE_SECONDS = 0.2  # past the time limit, for running jobs to return what they have
_JOB_STREAM = 1  # of the random seed; `neighbourhoods` has the others


class CheckpointSaver(Protocol):
    def is_due(self, seconds: float) -> bool:
        """Whether a periodic checkpoint should be saved at this time on the run's clock."""

    def save(self, state: RunState, problem: Problem, seconds: float, in_merge: bool) -> None:
        """`in_merge`: a merge was interrupted, so the problem's cost may not match its solution."""


class Driver:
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
        self.problem, self.settings, self.usage = problem, settings, Usage()
        self._began, self._on_progress, self._saver = began, on_progress, saver
        self.state = state or RunState(float(problem.cost))
        self.counts, self.seeds, self.trace = self.state.counts, self.state.seeds, self.state.trace
        self._claims, self._parts = self.state.claims, Parts(problem)
        self._neighbourhoods = Neighbourhoods(self._parts, settings, self.state)
        if state is None:
            self._neighbourhoods.fill_queue()
        # A task is the number of a claim.
        self.attempts = Attempts[int](self._job_for, self._name_of)
        self.attempts.unsent += self._claims
        self._arrived: dict[int, Outcome] = {}
        self._repairs: dict[int, tuple[Optimiser, Any, float]] = {}  # and the seconds that the claim has had
        self._workers, self._stop_requested, self._is_merging, self._is_mid_batch = 1, False, False, False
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
                self._hand_out(pool)
                for outcome in self.usage.collect(pool, POLL_SECONDS):
                    self._receive(outcome)
                is_waiting = self.attempts.running or (self.attempts.unsent and self._may_send())
                if not self._arrived or (self.settings.in_batches and is_waiting):
                    self._report(0.0)
                else:
                    self._merge_arrived()
            if stop == "time_limit" and self._arrived:  # the rest of the batch will not come in time
                self._merge_arrived()
            return stop
        except BaseException as error:
            # The master may be broken, or O may not have followed its parts. Then the last checkpoint stays.
            if self._is_merging and (
                isinstance(error, Exception) or not isinstance(self._parts.numbers, range)
            ):
                self._saver = None
            raise
        finally:
            self.checkpoint()

    def checkpoint(self, *, even_mid_batch: bool = False) -> None:
        """Saves nothing in the middle of a batch, since a run that resumed from there would diverge."""
        if self._saver is not None and (even_mid_batch or not self._is_mid_batch):
            self._saver.save(self.state, self.problem, self.seconds, self._is_merging)

    def record(self, event: str, cost: float) -> None:
        """Add a row to the trace that is not about a subproblem."""
        self.trace.add(self._trace_row(event, cost, round=self.counts.round), always=True)

    def _stop(self) -> str | None:
        if self._stop_requested:
            return "callback"
        if self.seconds >= self.settings.time_limit + _GRACE_SECONDS * bool(self.attempts.running):
            return "time_limit"
        if self.counts.subproblems >= self.settings.max_subproblems:
            return "max_subproblems"
        has_more = self.seeds or self._claims or (self.settings.refill_queue and len(self._parts))
        return None if has_more else "converged"

    def _may_send(self) -> bool:
        begun = self.counts.subproblems + len(self.attempts.running) + len(self._arrived)
        return begun < self.settings.max_subproblems and self.seconds < self.settings.time_limit

    def _hand_out(self, pool: Pool) -> None:
        attempts, sent, self._workers = self.attempts, [], pool.workers
        if self.settings.in_batches and not self._claims:
            self._is_mid_batch = True
            attempts.unsent += self._neighbourhoods.claim_batch()
            self._is_mid_batch = False
        while pool.room and self._may_send():
            if not attempts.unsent and not self.settings.in_batches:
                # With every worker busy, the next job can afford to wait until a whole neighbourhood is free.
                claim = self._neighbourhoods.claim(pool.workers, strict=len(attempts.running) >= pool.workers)
                attempts.unsent += [] if claim is None else [claim.number]
            if not attempts.unsent:
                break
            attempts.send(pool, number := attempts.unsent.popleft())
            if number not in self._repairs:
                sent.append(number)
        if self.settings.rank is not None:  # only new jobs: an older one would have to wait for its rival
            attempts.send_rivals(pool, sent)

    def _job_for(self, number: int, earlier_attempts: int) -> Job:
        claim, settings = self._claims[number], self.settings
        strategy = settings.strategies[claim.strategy]
        if number in self._repairs:
            optimiser, subproblem, _ = self._repairs[number]
        else:
            optimiser = strategy.optimiser or self.problem.optimiser
            subproblem = (strategy.extract or self.problem.extract)(claim.parts)
        variety = (earlier_attempts,) if earlier_attempts and not settings.in_batches else ()
        seconds = self._neighbourhoods.seconds_for(claim, settings.time_limit - self.seconds, self._workers)
        random_seed = settings.random_seed, _JOB_STREAM, number, *variety
        effort = settings.effort_in(claim.round)
        return Job(optimiser, subproblem, random_seed, effort, seconds, settings.shared, settings.isolated)

    def _name_of(self, number: int) -> str:
        return f"The subproblem of part {self._claims[number].parts[0]}"

    def _receive(self, attempt: Outcome) -> None:
        if (ended := self.attempts.receive(attempt, self.settings.rank)) is None:
            return
        number, outcome = ended
        if outcome.lost or outcome.error is not None:
            self.counts.lost += outcome.lost
            self._trace("lost" if outcome.lost else "error", 0.0, self._claims[number], outcome)
            self.attempts.try_again(number, outcome)
        else:
            self._arrived[number] = outcome

    def _merge_arrived(self) -> None:
        if self.settings.in_batches and len(self._arrived) < len(self._claims):
            self.checkpoint()  # a limit has cut the batch short, and a resumed run must redo all of it
        self._is_mid_batch = self.settings.in_batches
        for number in sorted(self._arrived):
            self._merge(self._claims[number], self._arrived.pop(number))
        self._is_mid_batch &= bool(self._claims)

    def _merge(self, claim: Claim, outcome: Outcome) -> None:
        self._is_merging = True
        merged = Merged(0.0) if outcome.change is None else self._parts.merge(outcome.change, claim.parts)
        gain, self._is_merging = merged.gain, bool(merged.made or merged.removed)  # until O has followed
        is_refused, repair = outcome.change is not None and gain <= 0, self.settings.repair
        if repaired := self._repairs.pop(claim.number, None):
            outcome = replace(outcome, seconds=outcome.seconds + repaired[2])
        elif is_refused and repair is not None:
            self._repairs[claim.number] = *repair(outcome.change), outcome.seconds
            self.attempts.unsent.appendleft(claim.number)
            return
        is_worthwhile = gain > self.settings.least_gain * abs(self.problem.cost)
        if is_refused:
            self.counts.conflicts += 1
            self.usage.dropped += 1
            if self.counts.gains > claim.gains:  # the master has changed since, so the seed may yet gain
                self.seeds.add(claim.parts[:1])
        elif is_worthwhile:
            self.seeds.add([*claim.parts[1:], claim.parts[0]])
            self.seeds.add(self._parts.listed() if self.settings.gain_requeues_all else ())
        else:
            self._neighbourhoods.settle(claim)
        self.seeds.discard(merged.removed)
        self.seeds.add(merged.made if is_worthwhile else ())
        self.counts.gains += gain > 0
        self.counts.subproblems += 1
        self._neighbourhoods.release(claim, gain, outcome.seconds, self._workers)
        self._is_merging = False
        self._trace("conflict" if is_refused else "gain" if gain > 0 else "none", gain, claim, outcome)
        self._report(gain)

    def _trace_row(self, event: str, cost: float, gain: float = 0.0, **more: Any) -> TraceRow:
        seconds, counts = self.state.earlier_seconds + self.seconds, self.counts
        return TraceRow(seconds, cost, event, gain, counts.subproblems, queued=len(self.seeds), **more)

    def _trace(self, event: str, gain: float, claim: Claim, outcome: Outcome) -> None:
        where = {"seed_part": claim.parts[0], "parts": len(claim.parts), "round": claim.round}
        who = {"worker": outcome.worker, "worker_seconds": outcome.seconds}
        self.trace.add(self._trace_row(event, self.problem.cost, gain, **where, **who))

    def _report(self, gain: float) -> None:
        progress = Progress(
            phase="searching",
            seconds=self.seconds,
            cost=self.problem.cost,
            start_cost=self.state.start_cost,
            gain=gain,
            subproblems=self.counts.subproblems,
            queued=len(self.seeds),
            busy=min(len(self.attempts.running), self._workers),  # the other jobs wait in line for a worker
            workers=self._workers,
        )
        self._stop_requested |= bool(self._on_progress(progress))
