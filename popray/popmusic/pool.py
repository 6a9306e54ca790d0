"""What the driver needs from the workers: jobs, their outcomes, and the `Pool` that runs them."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, Protocol

import numpy as np

from popray.common.budget import UNLIMITED, Budget
from popray.common.tracebacks import own_traceback
from popray.popmusic.shared_state import SharedState

Optimiser = Callable[[Any, np.random.Generator, Budget], Any]
"""Turns a subproblem into a change, or into None if it finds no gain. Must be picklable."""


@dataclass(frozen=True)
class Job:
    """One piece of work for a worker. Running it twice on the same state gives the same change."""

    optimiser: Optimiser
    subproblem: Any  # with `shared`, a function that makes it from that state, on the worker
    random_seed: tuple[int, ...] = (0,)
    effort: float = 1.0
    seconds: float = math.inf  # that it may take. Not a deadline, because clocks differ between machines
    shared: SharedState | None = None
    isolated: bool = False  # in a child process of the worker, since its code may hold the GIL or crash
    number: int = field(default_factory=count(1).__next__)  # unique, so that runs can share a pool

    def run(self, worker: str, within: Budget = UNLIMITED) -> "Outcome":
        """An exception becomes the outcome's `error`. If `within` can be cancelled, that ends the job too."""
        began = time.monotonic()
        budget = replace(within, effort=self.effort, deadline=began + self.seconds)
        try:
            subproblem = self.subproblem if self.shared is None else self.shared.read(self.subproblem)
            change = self.optimiser(subproblem, np.random.default_rng(self.random_seed), budget)
        except Exception as error:
            return Outcome(self.number, worker, time.monotonic() - began, error=own_traceback(error))
        return Outcome(self.number, worker, time.monotonic() - began, change)


@dataclass(frozen=True)
class Outcome:
    number: int  # the job's
    worker: str
    seconds: float
    change: Any = None
    error: str | None = None  # the optimiser raised: its traceback
    lost: bool = False  # the worker died or hung: the job was not done
    crash: str | None = None  # how it died, if that is known
    printed: tuple[str, str] = ("", "")  # by an actor, on standard output and error
    held_up_driver: bool = False  # it ran in the thread that called `collect`


class Pool(Protocol):
    @property
    def workers(self) -> int:
        """How many jobs can run at once right now. Changes as workers come and go."""

    @property
    def room(self) -> int:
        """How many more jobs `submit` takes now."""

    def submit(self, job: Job) -> None: ...

    def run_aside(self, job: Job) -> Future[Outcome]:
        """For one long job that runs beside all others. Its future may need calls of `collect` to end."""

    def collect(self, timeout: float) -> list[Outcome]:
        """The jobs that have ended, perhaps also those that an earlier run left behind.

        Waits up to `timeout` seconds for the first, or for more room.
        """
