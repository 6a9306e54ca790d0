"""One quality target on one instance: the runs that it needs, and its verdict on their results."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from benchmarks import page
from benchmarks.journal import Record
from benchmarks.runs import BOUND, METHODS, Case, Run, runs_of

_WORKERS = 2
_ROUNDING = 1e-9  # listed values have only so many digits
_TOLERANCE = 1e-6  # the checker's
_NAMES = {"optimum": "the optimum", "best_known": "the best known", "bound": "the bound"}


@dataclass(frozen=True)
class Goal:
    """`targets.toml` describes the fields from `kind` on."""

    case: Case
    bound: float
    best_known: float  # infinite if no plan is known
    kind: str
    limit: float | None = None
    of: str = "best_known"
    within: float = 0.0
    converged_in: float | None = None
    first_plan_in: float | None = None
    own_bound: float | None = None
    rivals: Sequence[str] = ()

    def runs(self, seeds: Sequence[int]) -> list[Run]:
        methods = [BOUND] if self.kind == "bound" else ["popray", *self.rivals]
        seeds = seeds[:1] if self.kind == "rival" else seeds
        runs = [run for method in methods for run in runs_of(self.case, method, self.limit, _WORKERS, seeds)]
        return runs + (runs_of(self.case, BOUND, self.own_bound, _WORKERS, seeds) if self.own_bound else [])

    @property
    def wording(self) -> str:
        if self.kind == "rival":
            return "cheaper than " + ", ".join(METHODS[rival].label for rival in self.rivals)
        if self.kind == "bound":
            return f"a bound of {1 - self.within:.1%} of the listed one"
        near = f"within {100 * self.within:g}% of" if self.within else "at or below"
        converged = f", converged in {self.converged_in} s" * bool(self.converged_in)
        first_plan = f", a first plan in {self.first_plan_in} s" * bool(self.first_plan_in)
        return f"{near} {_NAMES[self.of]}{converged}{first_plan}"

    def judge(self, records: Sequence[Record]) -> tuple[float, float, str]:
        """The result, what it is compared with, and the verdict. `records` are those of `runs`, in order."""
        own = [record for record in records if record.method == records[0].method]
        value = page.median(own)
        bounds = [record.value for record in records if record.method == BOUND and record.value is not None]
        costs = [record.value for record in records if record.method != BOUND and record.value is not None]
        bound = max([self.bound, *bounds])
        if self.kind == "bound":
            base, met = self.bound, self.bound * (1 - self.within) <= value < math.inf
        elif self.kind == "rival":
            base = min(page.median([record]) for record in records[1:])
            met = value < base and len(costs) == len(records)  # a rival that broke down was not beaten
        else:
            base = bound if self.of == "bound" else self.best_known
            met = value <= base * (1 + self.within + _ROUNDING)
        if self.converged_in is not None:
            seconds = (record.seconds if record.stop == "converged" else math.inf for record in own)
            met = met and statistics.median(seconds) <= self.converged_in
        if self.first_plan_in is not None:
            seconds = (record.trace[0][0] if record.trace else math.inf for record in own)
            met = met and statistics.median(seconds) <= self.first_plan_in
        verdict = "met" if met else "**missed**"
        if min([self.best_known, *costs]) < bound * (1 - _TOLERANCE):
            verdict = "**wrong: a plan costs less than a bound**"
        failed = dict.fromkeys(record.method for record in records if record.value is None)
        return value, base, verdict + f" (failed: {', '.join(failed)})" * bool(failed)
