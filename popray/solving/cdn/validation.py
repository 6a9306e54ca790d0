"""Passing plans through the checker: a user's start plan, and each plan that popray makes."""

from typing import NamedTuple

from popray.cdn.checker import CheckResult, check_plan
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model
from popray.cdn.model.plan import Deliveries, NumberedPlan, Plan
from popray.cdn.solution.master import Master, build_master, held_of
from popray.errors import InputError, PoprayError
from popray.io.folders.uris import PathLike, parse_location
from popray.io.plans import number_plan


class Start(NamedTuple):
    """A user's valid plan."""

    plan: NumberedPlan
    checked: CheckResult

    def master(self, model: Model) -> Master:
        """The plan as a master, without the deliveries to requests whose count is 0."""
        needed = model.requests["due_periods"][self.plan.deliveries.request] > 0
        deliveries = Deliveries(*(column[needed] for column in self.plan.deliveries))
        return build_master(model, held_of(model, self.plan.placement), deliveries)


def checked_start(instance: Instance, start: Plan | PathLike) -> Start:
    plan = number_plan(instance, start)
    checked = check_plan(instance, plan)
    if not checked.valid:
        first = checked.violations[0]
        raise InputError(
            f"{'The start plan' if isinstance(start, Plan) else parse_location(start)} breaks the rule "
            f"{first.rule}: {first.message}. `popray check` lists all that is wrong, and "
            "`popray route` makes a valid plan from its placement."
        )
    return Start(plan, checked)


def checked_plan(instance: Instance, plan: NumberedPlan) -> CheckResult:
    """The checker's verdict on a plan that popray made, which must be valid."""
    checked = check_plan(instance, plan)
    if not checked.valid:
        raise PoprayError(
            f"popray made a plan that breaks a rule, which is a bug: {checked.violations[0].message}"
        )
    return checked


def require_valid(checked: CheckResult, consequence: str) -> None:
    if not checked.valid:
        raise PoprayError(
            f"The plan is not valid (it breaks: {', '.join(checked.violation_counts)}), so {consequence}. "
            f"For one, {checked.violations[0].message}. `popray check` lists the faults, and "
            "`popray route` mends a plan to fit its instance."
        )
