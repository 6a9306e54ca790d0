"""What every run has, whatever its problem: settings, a clock, a driver and checkpoints."""

import math
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from popray.common.budget import Budget
from popray.common.user_code import modules_behind
from popray.errors import InputError, PoprayError, SearchFailed
from popray.io.folders.uris import parse_location
from popray.popmusic.driver import Driver, ProgressCallback
from popray.popmusic.driver_settings import DriverSettings
from popray.popmusic.problem import Problem
from popray.popmusic.progress import Progress
from popray.popmusic.trace import TraceRow
from popray.solving.checkpoint.checkpointer import Checkpointer
from popray.solving.checkpoint.contents import is_draft, saved_state
from popray.solving.checkpoint.file import CheckpointFile, Snapshot
from popray.solving.settings import Settings
from popray.workers import is_cluster
from popray.workers.opening import WAIT_SECONDS

Concluded = TypeVar("Concluded")

_SHORTEST_RUN_FOR_RAY = 4.0  # seconds; a shorter run would end before Ray had started
_SECONDS_BEFORE_RAY = 2.0  # a small run ends within this, and never starts Ray
_FEW_SUBPROBLEMS = 100
_CALLBACK_SECONDS = 1.0  # between a callback's calls while nothing gains


@dataclass
class RunContext:
    settings: Settings
    on_progress: ProgressCallback = lambda _: None  # sees each phase and each subproblem
    began: float = field(default_factory=time.monotonic)  # the time limit counts from here
    checkpointer: Checkpointer | None = None
    notes: list[str] = field(default_factory=list)
    _driver: Driver | None = None
    _draft: Callable[[], tuple[Problem, DriverSettings]] | None = None
    _rows: list[TraceRow] = field(default_factory=list)  # of the trace, from before there is a driver

    @classmethod
    def for_library_call(
        cls,
        given: Mapping[str, Any],
        began: float,
        callback: ProgressCallback | None,
        checkpoint: str | os.PathLike[str] | None,
        resume: bool,
        identity: Callable[[], str],
    ) -> "RunContext":
        """The context for the arguments that `solve` and `optimise` share."""
        due = math.inf

        def on_progress(progress: Progress) -> bool | None:
            nonlocal due
            if callback is None or progress.phase != "searching":
                return None
            due = min(due, progress.seconds + _CALLBACK_SECONDS)
            if progress.gain <= 0 and progress.seconds < due:
                return None
            due = progress.seconds + _CALLBACK_SECONDS
            return callback(progress)

        if checkpoint is None:
            if resume:
                raise InputError("resume needs the file to go on from: give it as checkpoint.")
            return cls(Settings.of(given), on_progress, began)
        if not isinstance(parse_location(checkpoint), os.PathLike):
            raise InputError("checkpoint must be a local file. `popray solve --out URI` keeps one at a URI.")
        if os.path.lexists(checkpoint) and not resume:
            raise InputError(f"{checkpoint} exists. Go on from it with resume=True, or name another file.")
        checkpointer = Checkpointer(CheckpointFile(checkpoint), identity, resume)
        return cls(checkpointer.settings(given), on_progress, began, checkpointer)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def budget(self) -> Budget:
        return self.settings.budget(self.began)

    @property
    def saved(self) -> Snapshot | None:
        return None if self.checkpointer is None else self.checkpointer.saved

    def announce(self, phase: str) -> None:
        self.on_progress(Progress(phase, self.seconds))

    def patience(self, in_threads: bool = False) -> float:
        """Seconds to work in this process before starting Ray.

        Starting Ray occupies a core for seconds, so it waits if threads can search or the run may end soon.
        """
        most = self.settings.max_subproblems
        is_short = most is not None and most < _FEW_SUBPROBLEMS
        seconds = _SECONDS_BEFORE_RAY if in_threads or is_short or self.settings.time_limit is None else 0.0
        return seconds if self.budget.seconds_left >= seconds + _SHORTEST_RUN_FOR_RAY else math.inf

    def wait_for_cluster(self) -> float:
        """How many seconds to wait for an actor before this process does the jobs itself."""
        return min(WAIT_SECONDS, self.budget.seconds_left / 2) if self.settings.address else 0.0

    def modules_to_send(self, *code: object) -> list[Path]:
        """The user's modules that a cluster needs for these problems and optimisers."""
        return modules_behind(code) if is_cluster(self.settings.address) else []

    def keep_draft(self, cost: float, draft: Callable[[], tuple[Problem, DriverSettings]]) -> None:
        """Note a solution that the run ends with if it is interrupted before the search has a driver."""
        self._draft = draft
        self._rows.append(TraceRow(self.seconds, cost, "draft"))
        self.on_progress(Progress("constructing", self.seconds, cost))

    def driver_for(self, problem: Problem, driver_settings: DriverSettings) -> Driver:
        """Make the driver. From here on the run has a solution, so it ends with a result even on failure."""
        if self.checkpointer is not None:
            self.checkpointer.begin(self.settings)
            if self.checkpointer.resume and self.saved is None:
                self.notes.append("There was no checkpoint to resume, so the run began afresh.")
        state = None if self.saved is None or is_draft(self.saved) else saved_state(self.saved)
        driver = Driver(problem, driver_settings, self.began, self.on_progress, self.checkpointer, state)
        driver.trace.rows[:0] = self._rows
        self._driver, self._draft = driver, None
        return driver

    def execute(self, search: Callable[[], str], conclude: Callable[[Any, str], Concluded]) -> Concluded:
        """Call `search`, which returns why it stopped, then `conclude` with the problem and that reason."""
        failure = None
        try:
            stop = search()
        except (KeyboardInterrupt, PoprayError, MemoryError) as error:
            if (self._driver or self._draft) is None or isinstance(error, InputError):
                raise
            if self._draft is not None:
                driver = self.driver_for(*self._draft())
                driver.state.is_draft = True
                driver.checkpoint()
            failure = None if isinstance(error, KeyboardInterrupt) else error
            stop = "interrupted" if failure is None else "failed"
        assert self._driver is not None
        problem, state = self._driver.problem, self._driver.state
        self.notes += self._driver.attempts.notes
        self.on_progress(
            Progress("checking", self.seconds, problem.cost, state.start_cost, 0.0, state.counts.subproblems)
        )
        result = conclude(problem, stop)
        if failure is not None:
            raise SearchFailed(str(failure) or "The search ran out of memory.", result) from failure
        return result

    def search_figures(self, cost: float, stop: str) -> dict[str, Any]:
        """End the trace at this cost, and return the fields of `SearchResult`."""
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
            "strategies": {
                strategy.name: {"subproblems": record.subproblems, "gain": record.gain}
                for strategy, record in zip(driver.settings.strategies, driver.state.strategies, strict=True)
            },
        }
