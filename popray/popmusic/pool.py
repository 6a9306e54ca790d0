"""What the driver asks of the place where subproblems run."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

HERE = "driver"  # as a worker's name: the driver's own thread


@dataclass(frozen=True)
class Budget:
    """How hard, and until when, an optimiser may work."""

    effort: float = 1.0  # 1 in the first round; grows each time O empties under a time limit
    deadline: float = math.inf  # on this process's time.monotonic()

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline


Optimiser = Callable[[Any, np.random.Generator, Budget], Any]
"""Turns a subproblem into a change, or into None if it finds no gain. Must be picklable."""


@dataclass(frozen=True)
class Job:
    """One subproblem, with all that a worker needs. Running it twice gives the same change."""

    number: int
    optimiser: Optimiser
    subproblem: Any
    random_seed: tuple[int, ...]
    effort: float
    seconds: float  # left until the run's time limit, since clocks differ between machines; may be infinite

    def run(self, worker: str) -> "Outcome":
        began = time.monotonic()
        budget = Budget(self.effort, began + self.seconds)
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
