"""What `solve` and `route` return."""

import platform
from dataclasses import asdict, dataclass
from functools import cache
from importlib import metadata
from typing import Any

import pyarrow as pa

import popray
from popray.cdn.plan import Plan
from popray.formats.schema import FORMAT
from popray.settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Routed:
    """A valid plan, with the checker's figures for it."""

    plan: Plan
    cost: float
    terms: dict[str, float]
    service: dict[str, float]
    notes: list[str]  # sentences for the user
    instance: str | None  # the folder that the instance was read from
    fingerprint: str  # of the instance

    @property
    def placement(self) -> pa.Table:
        return self.plan.placement

    @property
    def deliveries(self) -> pa.Table:
        return self.plan.deliveries

    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        return {
            "format": FORMAT,
            "instance": self.instance,
            "fingerprint": self.fingerprint,
            "cost": self.cost,
            "terms": self.terms,
            "service": self.service,
            "notes": self.notes,
            "versions": dict(_versions()),
        }

    def __repr__(self) -> str:
        return f"<Routed: cost {self.cost:,.2f}>"


@dataclass(frozen=True, eq=False, repr=False)
class Result(Routed):
    """A valid plan, with the checker's figures for it and the story of the run that found it."""

    trace: pa.Table
    start_cost: float
    subproblems: int
    seconds: float
    stop: str
    settings: Settings  # with the defaults filled in
    bound: float | None = None  # no valid plan costs less; None unless it was asked for
    usage: dict[str, float] | None = None  # where the search's time went; None if there was no search

    @property
    def gap(self) -> float | None:
        """The most that the cost is above the optimum, as a share of it. None if nothing is proved."""
        if self.bound is None or self.bound == 0 < self.cost:
            return None
        return self.cost / self.bound - 1 if self.cost > self.bound else 0.0

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            "bound": self.bound,
            "gap": self.gap,
            "start_cost": self.start_cost,
            "subproblems": self.subproblems,
            "seconds": self.seconds,
            "stop": self.stop,
            "usage": self.usage,
            "settings": asdict(self.settings),
        }

    def __repr__(self) -> str:
        return (
            f"<Result: cost {self.cost:,.2f} from {self.start_cost:,.2f}, {self.subproblems:,} subproblems "
            f"in {self.seconds:.1f} s, stop {self.stop!r}>"
        )


@cache
def _versions() -> dict[str, str | None]:
    versions: dict[str, str | None] = {"popray": popray.__version__, "python": platform.python_version()}
    for name in ("ray", "numba", "numpy", "scipy", "pyarrow"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = None
    return versions
