"""What it costs to start Ray, and to send it a subproblem."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import page
from benchmarks.commands import CORES, call
from benchmarks.journal import Figures, Saved
from benchmarks.trials import Places, Trial
from popray.popmusic.pool import Job, Outcome, Pool
from popray.workers import open_pool

_JOB_MS = (20, 50, 100, 500)
_JOB_MB = 0.2
_SECONDS_PER_SIZE = 3


def trials(places: Places) -> Iterator[Trial]:
    yield Trial("ray", 20, partial(call, measure_pool))


def measure_pool() -> Figures:
    began = time.monotonic()
    with open_pool(CORES, patience=0) as pool:
        while pool.workers < CORES:
            pool.collect(1.0)
        ready = time.monotonic() - began
        _busy_workers(pool, 10 * CORES, 0.02)  # the workers import this module
        busy = [_busy_workers(pool, CORES * _SECONDS_PER_SIZE * 1000 // ms, ms / 1000) for ms in _JOB_MS]
    return {"ready": ready, "busy": busy}


def _spin(subproblem: Any, *_: object) -> None:
    until = time.thread_time() + subproblem[0]
    while time.thread_time() < until:
        sum(range(2000))


def _busy_workers(pool: Pool, jobs: int, seconds: float) -> float:
    """The jobs' own processor time, divided by the wall time."""
    subproblem, began, sent = (seconds, np.ones(int(_JOB_MB * 1e6 / 8))), time.monotonic(), 0
    outcomes: list[Outcome] = []
    while len(outcomes) < jobs:
        while pool.room and sent < jobs:
            pool.submit(Job(_spin, subproblem))
            sent += 1
        outcomes += pool.collect(1.0)
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        raise RuntimeError(errors[0])
    return jobs * seconds / (time.monotonic() - began)


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    header = [f"a subproblem of {_JOB_MB} MB that lasts", *(f"{ms} ms" for ms in _JOB_MS)]
    row = [f"speed-up on {CORES} workers", *(f"{busy:.2f}" for busy in saved["ray"]["busy"])]
    note = f"A private Ray has its workers ready after {saved['ray']['ready']:.1f} s."
    return {"ray": f"{note}\n\n{page.table(header, [row])}"}
