"""An experiment's progress, and an estimate of the time that is left."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from popray.experiments.design import RunKey
from popray.experiments.folder import size_of


@dataclass(frozen=True)
class ExperimentProgress:
    """The state of an experiment at one moment. The four counts add up to its number of runs."""

    phase: str  # "compiling", "starting" (no worker is ready), "running" or "summarising"
    seconds: float
    done: int  # includes runs that an earlier command finished
    failed: int
    running: int
    left: int
    seconds_left: float | None  # None until an estimate is possible


class RemainingTimeEstimator:
    """Estimates a run's duration from the finished runs with the same instance and setting.

    Without any, it takes the setting's time limit. Without a limit, it scales other runs by the number of
    servers.
    """

    def __init__(self, manifest: Mapping[str, Any], runs: Iterable[RunKey]) -> None:
        self._manifest = manifest
        self._unfinished = Counter(run[:2] for run in runs)  # by instance and setting
        # Totals over the finished runs, under three keys: (instance, setting), setting, and None for all.
        self._seconds: dict[object, float] = defaultdict(float)
        self._sizes: Counter[object] = Counter()

    def record_duration(self, run: RunKey, seconds: float) -> None:
        for key in (run[:2], run.setting, None):
            self._seconds[key] += seconds
            self._sizes[key] += size_of(self._manifest["instances"][run.instance])

    def mark_ended(self, run: RunKey) -> None:
        self._unfinished[run[:2]] -= 1

    def seconds_left(self, running: Mapping[RunKey, float], workers: int) -> float | None:
        """`running` has the elapsed seconds of each run in progress."""
        durations = {group: self._expected_seconds(*group) for group in +self._unfinished}
        known = {group: duration for group, duration in durations.items() if duration is not None}
        if len(known) < len(durations):
            return None
        total = sum(self._unfinished[group] * duration for group, duration in known.items())
        total -= sum(min(elapsed, known[run[:2]]) for run, elapsed in running.items())
        longest = max((known[run[:2]] - elapsed for run, elapsed in running.items()), default=0.0)
        return max(0.0, longest, total / max(1, min(workers, self._unfinished.total())))

    def _expected_seconds(self, instance: str, setting: str) -> float | None:
        limit = self._manifest["settings"][setting]["values"].get("time_limit")
        for key in [(instance, setting)] + ([setting, None] if limit is None else []):
            if self._sizes[key]:
                return self._seconds[key] / self._sizes[key] * size_of(self._manifest["instances"][instance])
        return limit
