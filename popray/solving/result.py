"""The part of a result that every search has."""

import platform
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any

import pyarrow as pa

from popray.common.formatting import amount
from popray.common.version import __version__
from popray.solving.settings import Settings


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SearchResult:
    """The figures of a search, whatever its problem."""

    trace: pa.Table
    start_cost: float
    subproblems: int
    seconds: float
    stop: str
    settings: Settings  # with the defaults filled in
    usage: dict[str, float] | None  # where the search's time went; None if there was no search
    strategies: dict[str, dict[str, float]] = field(default_factory=dict)  # the subproblems and gain of each

    def _search_summary(self) -> dict[str, Any]:
        names = "start_cost", "subproblems", "seconds", "stop", "usage", "strategies"
        return {name: getattr(self, name) for name in names} | {"settings": self.settings.described()}

    def __repr__(self) -> str:
        cost = self.trace["cost"][-1].as_py()
        return (
            f"<{type(self).__name__}: cost {amount(cost)} from {amount(self.start_cost)}, "
            f"{self.subproblems:,} subproblems in {self.seconds:.1f} s, stop {self.stop!r}>"
        )


def gap_to(best_known: float | None, cost: float) -> float | None:
    return (cost - best_known) / abs(best_known) if best_known else None


@cache
def versions() -> dict[str, str | None]:
    found: dict[str, str | None] = {"popray": __version__, "python": platform.python_version()}
    for name in ("ray", "numba", "numpy", "scipy", "pyarrow"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = None
    return found
