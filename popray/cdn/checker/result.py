"""The result of checking a plan."""

import math
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Violation:
    """One place where a rule is broken. A field that does not apply to the rule is None."""

    rule: str
    message: str
    content: str | None = None
    server: str | None = None
    request: str | None = None
    period: int | None = None


@dataclass(frozen=True)
class CheckResult:
    """A plan's validity and cost. An invalid plan is priced too.

    `violations` has the first few violations of each rule, and `violation_counts` counts all of them.
    `service` has the quality-of-service figures that `docs/outputs.md` defines. `shortage` says when and
    where demand is never served; it is None if next to none is, or if the plan is not valid.
    """

    valid: bool
    cost: float
    terms: dict[str, float]
    violations: list[Violation]
    violation_counts: dict[str, int]
    service: dict[str, float]
    shortage: dict[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON: a figure that overflowed becomes None."""
        return asdict(self) | {
            "cost": _finite(self.cost),
            "terms": {term: _finite(value) for term, value in self.terms.items()},
            "service": {figure: _finite(value) for figure, value in self.service.items()},
        }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
