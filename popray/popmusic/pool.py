"""What the driver needs from the workers: jobs, their outcomes, and the `Pool` that runs them."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from popray.common.budget import UNLIMITED, Budget

IN_DRIVER = "driver"  # the worker's name for a job that ran in the driver's own thread


Optimiser = Callable[[Any, np.random.Generator, Budget], Any]
"""Turns a subproblem into a change, or into None if it finds no gain. Must be picklable."""


def is_in_driver(worker: str) -> bool:
    """Whether this worker is one of the driver's threads. An actor's name is its host's, and has no space."""
    return worker.partition(" ")[0] == IN_DRIVER


@dataclass(frozen=True)
class Job:
    """One subproblem, with all that a worker needs. Running it twice gives the same change."""

    number: int
    optimiser: Optimiser
    subproblem: Any
    random_seed: tuple[int, ...]
    effort: float
    seconds: float  # that it may take. Not a deadline, because clocks differ between machines

    def run(self, worker: str, within: Budget = UNLIMITED) -> "Outcome":
        """If `within` can be cancelled, that ends the job too."""
        began = time.monotonic()
        budget = replace(within, effort=self.effort, deadline=began + self.seconds)
        change = self.optimiser(self.subproblem, np.random.default_rng(self.random_seed), budget)
        return Outcome(self.number, worker, time.monotonic() - began, change)


@dataclass(frozen=True)
class Outcome:
    number: int  # the job's
    worker: str
    seconds: float
    change: Any = None
    error: str | None = None  # the optimiser raised: its traceback
    lost: bool = False  # the worker died or hung: the job was not done


class Pool(Protocol):
    @property
    def workers(self) -> int:
        """How many jobs can run at once right now. Changes as workers come and go."""

    @property
    def room(self) -> int:
        """How many more jobs `submit` takes now."""

    def submit(self, job: Job) -> None: ...

    def collect(self, timeout: float) -> list[Outcome]:
        """The jobs that have ended. Waits up to `timeout` seconds for the first, or for more room."""
