"""How far an experiment has got, and how long the rest will take."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from popray.experiments.design import Run


@dataclass(frozen=True)
class ExperimentProgress:
    """The state of an experiment at one moment. The four counts add up to all its runs."""

    phase: str  # "compiling", "starting" (no worker is ready), "running" or "summarising"
    seconds: float
    done: int  # those that an earlier command finished too
    failed: int
    running: int
    left: int
    seconds_left: float | None  # None while there is nothing to go by


class Forecast:
    """Expects a run to last as long as its like did, or its time limit, or in proportion to its size."""

    def __init__(self, manifest: Mapping[str, Any], runs: Iterable[Run]) -> None:
        self._manifest = manifest
        self._open = Counter(run[:2] for run in runs)  # by instance and setting
        self._seconds: dict[object, float] = defaultdict(
            float
        )  # by instance and setting, by setting, and all
        self._servers: Counter[object] = Counter()

    def learn(self, run: Run, seconds: float) -> None:
        for key in (run[:2], run.setting, None):
            self._seconds[key] += seconds
            self._servers[key] += self._manifest["instances"][run.instance]["servers"]

    def close(self, run: Run) -> None:
        self._open[run[:2]] -= 1

    def seconds_left(self, running: Mapping[Run, float], workers: int) -> float | None:
        """`running` has the seconds that each has had so far."""
        lengths = {like: self._length(*like) for like in +self._open}
        known = {like: length for like, length in lengths.items() if length is not None}
        if len(known) < len(lengths):
            return None
        total = sum(self._open[like] * length for like, length in known.items())
        total -= sum(min(so_far, known[run[:2]]) for run, so_far in running.items())
        longest = max((known[run[:2]] - so_far for run, so_far in running.items()), default=0.0)
        return max(0.0, longest, total / max(1, min(workers, self._open.total())))

    def _length(self, instance: str, setting: str) -> float | None:
        limit = self._manifest["settings"][setting]["values"].get("time_limit")
        for key in [(instance, setting)] + ([setting, None] if limit is None else []):
            if self._servers[key]:
                return (
                    self._seconds[key] / self._servers[key] * self._manifest["instances"][instance]["servers"]
                )
        return limit
