"""What `solve` and `route` return."""

import platform
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar

import pyarrow as pa

import popray
from popray.cdn.plan import Plan
from popray.formats.folders import FolderKind
from popray.formats.plans import write_plan
from popray.formats.runs import RUN
from popray.formats.schema import FORMAT
from popray.settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Routed:
    """A valid plan, with the checker's figures for it."""

    _folder_kind: ClassVar[FolderKind] = RUN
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
            "versions": dict(versions()),
        }

    def _write(self, folder: Path, format: str) -> None:
        write_plan(self.plan, folder, format)

    def __repr__(self) -> str:
        return f"<Routed: cost {self.cost:,.2f}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Searched:
    """The story of a run, whatever its problem."""

    trace: pa.Table
    start_cost: float
    subproblems: int
    seconds: float
    stop: str
    settings: Settings  # with the defaults filled in
    usage: dict[str, float] | None  # where the search's time went; None if there was no search

    def _story(self) -> dict[str, Any]:
        figures = {
            name: getattr(self, name) for name in ("start_cost", "subproblems", "seconds", "stop", "usage")
        }
        return figures | {"settings": self.settings.described()}

    def __repr__(self) -> str:
        cost = self.trace["cost"][-1].as_py()
        return (
            f"<{type(self).__name__}: cost {cost:,.2f} from {self.start_cost:,.2f}, "
            f"{self.subproblems:,} subproblems in {self.seconds:.1f} s, stop {self.stop!r}>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Result(Searched, Routed):
    """A valid plan, with the checker's figures for it and the story of the run that found it."""

    bound: float | None = None  # no valid plan costs less; None unless it was asked for

    @property
    def gap(self) -> float | None:
        """The most that the cost is above the optimum, as a share of it. None if nothing is proved."""
        if self.bound is None or self.bound == 0 < self.cost:
            return None
        return self.cost / self.bound - 1 if self.cost > self.bound else 0.0

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"bound": self.bound, "gap": self.gap} | self._story()


@cache
def versions() -> dict[str, str | None]:
    found: dict[str, str | None] = {"popray": popray.__version__, "python": platform.python_version()}
    for name in ("ray", "numba", "numpy", "scipy", "pyarrow"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = None
    return found
