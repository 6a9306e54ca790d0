"""What every run has, whatever its problem: a clock, a driver, checkpoints, and an orderly end."""

import math
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from popray.errors import InputError, PoprayError, SearchFailed
from popray.formats.checkpoints import CheckpointFile
from popray.formats.uris import locate
from popray.popmusic.batches import BatchDriver
from popray.popmusic.driver import Driver, Watch
from popray.popmusic.events import Progress
from popray.popmusic.pool import Budget
from popray.popmusic.problem import Problem
from popray.popmusic.rules import Rules
from popray.popmusic.state import RunState, Snapshot
from popray.resuming import Checkpoints
from popray.settings import Settings

Ending = TypeVar("Ending")

_RAY_PAYS = 4.0  # seconds of run; in less, Ray would hardly have started
_PATIENCE = 2.0  # seconds in one process, in which a small run ends


@dataclass
class Running:
    settings: Settings
    watch: Watch = lambda _: None  # sees each phase and each subproblem
    began: float = field(default_factory=time.monotonic)  # the time limit counts from here
    checkpoints: Checkpoints | None = None
    notes: list[str] = field(default_factory=list)
    _driver: Driver | None = None

    @classmethod
    def of_a_call(
        cls,
        given: Mapping[str, Any],
        began: float,
        callback: Watch | None,
        checkpoint: str | os.PathLike[str] | None,
        resume: bool,
        identity: Callable[[], str],
    ) -> "Running":
        """From the arguments that `solve` and `optimise` share."""

        def watch(progress: Progress) -> bool | None:
            return callback(progress) if callback is not None and progress.gain > 0 else None

        if checkpoint is None:
            if resume:
                raise InputError("resume needs the file to go on from: give it as checkpoint.")
            return cls(Settings.of(given), watch, began)
        if not isinstance(locate(checkpoint), os.PathLike):
            raise InputError("checkpoint must be a local file. `popray solve --out URI` keeps one at a URI.")
        if os.path.lexists(checkpoint) and not resume:
            raise InputError(f"{checkpoint} exists. Go on from it with resume=True, or name another file.")
        checkpoints = Checkpoints(CheckpointFile(checkpoint), identity, resume)
        return cls(checkpoints.settings(given), watch, began, checkpoints)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def deadline(self) -> float:
        return math.inf if self.settings.time_limit is None else self.began + self.settings.time_limit

    @property
    def saved(self) -> Snapshot | None:
        return None if self.checkpoints is None else self.checkpoints.saved

    def announce(self, phase: str) -> None:
        self.watch(Progress(phase, self.seconds))

    def half_of_the_rest(self) -> Budget:
        return Budget(deadline=(time.monotonic() + self.deadline) / 2)

    def patience(self, is_long: bool) -> float:
        """How long the run stays in this process before it starts Ray. `is_long`: if it has no limit."""
        if self.settings.max_subproblems is not None and self.settings.max_subproblems < 100:
            return _PATIENCE
        if self.settings.time_limit is not None:
            return 0.0 if self.deadline - time.monotonic() >= _RAY_PAYS else math.inf
        return 0.0 if is_long else _PATIENCE

    def driver_for(self, problem: Problem, rules: Rules) -> Driver:
        """From here on the run has a solution, and ends with a result whatever happens."""

        def keep(snapshot: Snapshot) -> None:
            assert self.checkpoints is not None
            self.checkpoints.keep(snapshot, self.settings, self.seconds)

        if self.checkpoints is not None and self.checkpoints.resume and self.saved is None:
            self.notes.append("There was no checkpoint to resume, so the run began afresh.")
        kind = BatchDriver if self.settings.deterministic else Driver
        state = None if self.saved is None else RunState.restore(self.saved)
        self._driver = kind(problem, rules, self.began, self.watch, keep if self.checkpoints else None, state)
        return self._driver

    def carry_out(self, search: Callable[[], str], conclude: Callable[[Any, str], Ending]) -> Ending:
        """`search` returns why it stopped. `conclude` is given the problem and that reason."""
        failure = None
        try:
            stop = search()
        except (KeyboardInterrupt, PoprayError, MemoryError) as error:
            if self._driver is None or isinstance(error, InputError):
                raise
            stop, failure = (
                ("interrupted", None) if isinstance(error, KeyboardInterrupt) else ("failed", error)
            )
        assert self._driver is not None
        problem, state = self._driver.problem, self._driver.state
        self.watch(
            Progress("checking", self.seconds, problem.cost, state.start_cost, 0.0, state.counts.subproblems)
        )
        result = conclude(problem, stop)
        if failure is not None:
            raise SearchFailed(str(failure) or "The search ran out of memory.", result) from failure
        return result

    def story(self, cost: float, stop: str) -> dict[str, Any]:
        """Ends the trace at this cost, and gives the fields of `Searched`."""
        driver = self._driver
        assert driver is not None
        driver.record("end", cost)
        return {
            "trace": driver.trace.table(),
            "start_cost": max(driver.state.start_cost, cost),
            "subproblems": driver.counts.subproblems,
            "seconds": self.seconds,
            "stop": stop,
            "settings": self.settings,
            "usage": driver.usage.figures(),
        }
