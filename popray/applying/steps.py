"""The options of applying a plan, its progress, its steps and their outcomes."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class ApplyOptions:
    is_real: bool
    parallel: int
    rate_mbps: float | None
    reload: Sequence[str]  # a command's words
    adopt: bool  # take over the files that others have put there, if the origin has their paths
    excluded: Sequence[str]  # the patterns, and then the paths, that only the origin may answer
    bypassed: Collection[str] = ()
    banned: Callable[[str], Sequence[str]] = lambda site: ()  # the patterns that a site may not cache


@dataclass(frozen=True)
class ApplyProgress:
    phase: str
    seconds: float
    copied: int = 0
    copies: int = 0
    read_mb: float = 0.0


@dataclass(eq=False)
class Step:
    action: str  # copy, delete, or keep; and for a whole site list, record or route
    server: str
    content: str | None = None
    source: str | None = None  # of a copy
    size_mb: float = 0.0
    outcome: str = "done"  # or failed; or left, for a file that must not be deleted
    reason: str | None = None

    def end(self, outcome: str, reason: object) -> None:
        self.outcome, self.reason = outcome, str(reason)


@dataclass(frozen=True, repr=False)
class ApplyResult:
    """What `apply` did, or without `yes` would do."""

    steps: list[Step]
    is_real: bool

    @property
    def failed(self) -> list[Step]:
        return [step for step in self.steps if step.outcome == "failed"]

    def counts(self) -> dict[str, float]:
        tally = Counter(step.action if step.outcome == "done" else step.outcome for step in self.steps)
        copied_mb = sum(
            step.size_mb for step in self.steps if (step.action, step.outcome) == ("copy", "done")
        )
        names = ("copy", "delete", "keep", "route", "left", "failed")
        return {name: tally[name] for name in names} | {"copied_mb": copied_mb}

    def summary(self) -> dict[str, Any]:
        return {
            "applied": self.is_real,
            "counts": self.counts(),
            "steps": [asdict(step) for step in self.steps],
        }

    def __repr__(self) -> str:
        return f"<ApplyResult: {self.counts()}>"
