"""What a section asks to have measured, and running those of its trials that have no saved result."""

import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from benchmarks import processes
from benchmarks.commands import CORES, compile_kernels
from benchmarks.journal import Figures, Journal

SEEDS = (3, 5, 7)


class MissingData(Exception):
    """A section needs files that are not in the repository, and were not given."""


@dataclass(frozen=True)
class Places:
    data: Path | None
    results: Path
    pages: Path

    def given(self, name: str) -> Path:
        """A file in the folder of others' data."""
        if self.data is None or not (self.data / name).exists():
            raise MissingData(f"there is no {(self.data or Path('DATA')) / name}. See docs/benchmarks.md.")
        return (self.data / name).resolve()


@dataclass(frozen=True)
class Trial:
    key: str
    seconds: float  # expected
    measure: Callable[[], Figures]  # it does its work in other processes
    cores: int = CORES  # consecutive trials that need only one run side by side


def run_trials(trials: Sequence[Trial], journal: Journal, seconds: float) -> None:
    """A trial that fails is reported and not saved, so its section stays unwritten until it succeeds."""
    deadline, saved = time.monotonic() + seconds, journal.figures
    pending = [trial for trial in trials if trial.key not in saved]
    minutes = sum(trial.seconds * trial.cores / CORES for trial in pending) / 60
    print(f"{len(pending)} of {len(trials)} trials are left: about {minutes:.0f} minutes.", file=sys.stderr)

    def run(trial: Trial) -> None:
        began = time.monotonic()
        if began + trial.seconds > deadline:
            return
        try:
            journal.add(trial.key, trial.measure(), time.monotonic() - began)
            print(f"{trial.key}: {time.monotonic() - began:.0f} s", file=sys.stderr)
        except processes.Failed as failure:
            print(f"{trial.key} failed: {failure}", file=sys.stderr)

    if any(trial.seconds <= seconds for trial in pending):
        compile_kernels()
    for cores, group in groupby(pending, lambda trial: trial.cores):
        with ThreadPoolExecutor(CORES // cores) as pool:
            try:
                list(pool.map(run, group))
            except KeyboardInterrupt:
                processes.stopping.set()
                pool.shutdown(cancel_futures=True)
                raise
