"""`popray.check`: the checker, for instances and plans in memory or on disk."""

from popray.cdn.checker import CheckResult, check_plan
from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Plan
from popray.io.folders.uris import PathLike
from popray.io.instance.files import as_instance
from popray.io.plans import number_plan


def check(instance: Instance | PathLike, plan: Plan | PathLike) -> CheckResult:
    """Price a plan by term, and list each rule that it breaks and where.

    A broken rule is reported in the result. `InputError` is raised only for what cannot be checked
    at all, such as a name that the instance lacks.
    """
    instance = as_instance(instance)
    return check_plan(instance, number_plan(instance, plan))
