"""What `solve` and `route` return."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import pyarrow as pa

from popray.cdn.model.plan import Plan
from popray.common.formatting import amount
from popray.io.folders.output import FolderKind
from popray.io.plans import write_plan_files
from popray.io.schemas import FORMAT
from popray.solving.folder import RUN
from popray.solving.result import SearchResult, versions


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
    shortage: dict[str, Any] | None = field(default=None, kw_only=True)  # None if demand is served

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
            "shortage": self.shortage,
            "notes": self.notes,
            "versions": dict(versions()),
        }

    def _write(self, folder: Path, format: str) -> None:
        write_plan_files(self.plan, folder, format)

    def __repr__(self) -> str:
        return f"<Routed: cost {amount(self.cost)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Result(SearchResult, Routed):
    """A valid plan, with the checker's figures for it and those of the search that found it."""

    bound: float | None = None  # no valid plan costs less; None unless it was asked for

    @property
    def gap(self) -> float | None:
        """The most that the cost is above the optimum, as a share of the bound. None if nothing is proved."""
        if self.bound is None or self.bound == 0 < self.cost:
            return None
        return self.cost / self.bound - 1 if self.cost > self.bound else 0.0

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"bound": self.bound, "gap": self.gap} | self._search_summary()
