"""One run, from an instance to a checked plan."""

import math
import time
from collections.abc import Callable
from typing import Any

from popray import methods
from popray.bounding import Prover
from popray.cdn.checker import CheckResult, check_plan
from popray.cdn.instance import Instance
from popray.cdn.master import Master, build_master, held_of, plan_of
from popray.cdn.model import Model, build_model
from popray.cdn.plan import Deliveries, NumberedPlan, Plan
from popray.cdn.router import reroute
from popray.cdn.warmup import ensure_compiled, prepare_worker
from popray.errors import InputError, PoprayError
from popray.formats.instances import read_instance
from popray.formats.plans import number_plan
from popray.formats.tables import PathLike
from popray.popmusic.driver import Driver, Watch
from popray.popmusic.events import Progress
from popray.popmusic.trace import Row
from popray.result import Result
from popray.runtime import open_pool
from popray.settings import Settings

_RAY_PAYS = 8.0  # seconds of run, below which starting Ray costs about what it brings
_MANY_SERVERS = 64  # with so many, a run to the end takes longer than that


def solve(
    instance: Instance | PathLike,
    *,
    start: Plan | PathLike | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    **settings: Any,
) -> Result:
    """Plan an instance at as low a cost as the settings allow. `docs/library.md` lists them.

    The result is never dearer than `start`, a valid plan to begin from. `callback` is called with each
    gain, and stops the run by returning True.
    """
    began, chosen = time.monotonic(), Settings.of(settings)
    if not isinstance(instance, Instance):
        instance = read_instance(instance)

    def watch(progress: Progress) -> bool | None:
        return callback(progress) if callback is not None and progress.gain > 0 else None

    return run(instance, chosen, start=start, watch=watch, began=began)


def run(
    instance: Instance,
    settings: Settings,
    *,
    start: Plan | PathLike | None = None,
    watch: Watch | None = None,
    began: float | None = None,
) -> Result:
    """As `solve`, but `watch` also sees each phase, and the time limit counts from `began`."""
    began = time.monotonic() if began is None else began
    watch = watch or (lambda progress: None)
    settings = methods.with_defaults(settings)
    limit = math.inf if settings.time_limit is None else settings.time_limit

    def seconds() -> float:
        return time.monotonic() - began

    given = None if start is None else _checked_start(instance, start)
    ensure_compiled(lambda: watch(Progress("compiling", seconds())))
    prover = Prover(instance, settings, began, lambda: watch(Progress("compiling", seconds())))
    watch(Progress("constructing", seconds()))
    notes = []
    patient = (seconds() + limit) / 2 if methods.searches(settings) else limit  # leave the search half
    patience = _patience(instance, settings, limit - seconds())
    with prover, open_pool(settings.workers or 1, prepare=prepare_worker, patience=patience) as pool:
        model = build_model(instance)
        if given is None:
            master = methods.first_plan(instance, model, settings, lambda: seconds() > patient)
        else:
            master = _master_of(model, given[0])
        problem = methods.problem_for(model, master, settings)
        driver = Driver(problem, methods.rules_for(settings, _closing_seconds(model)), began, watch)
        try:
            if not methods.searches(settings):
                stop = "constructed"
            elif seconds() >= limit:
                stop = "time_limit"
                notes.append(
                    f"The time limit passed before there was a plan. The first took {seconds():.1f} s."
                )
            else:
                if given is not None:
                    problem.master = reroute(model, problem.master, lambda: seconds() > patient)
                stop = driver.run(pool)
                if settings.preset != "paper" and driver.counts.gains > 0:
                    problem.master = reroute(model, problem.master, lambda: seconds() > limit + 0.5)
        except KeyboardInterrupt:
            stop = "interrupted"

    bound = prover.finish(stop, notes)
    watch(Progress("checking", seconds(), problem.cost, driver.start_cost, 0.0, driver.counts.subproblems))
    plan = plan_of(problem.master)
    checked = checked_plan(instance, plan)
    if given is not None and given[1].cost < checked.cost:  # by rounding alone
        plan, checked = given
    driver.trace.add(Row(seconds(), checked.cost, "end", subproblem=driver.counts.subproblems), always=True)
    return Result(
        plan=plan.named(instance),
        cost=checked.cost,
        terms=checked.terms,
        service=checked.service,
        notes=notes,
        instance=instance.source,
        trace=driver.trace.table(),
        start_cost=given[1].cost if given is not None else max(driver.start_cost, checked.cost),
        subproblems=driver.counts.subproblems,
        seconds=seconds(),
        stop=stop,
        settings=settings,
        bound=bound,
    )


def checked_plan(instance: Instance, plan: NumberedPlan) -> CheckResult:
    """The checker's verdict on a plan that popray made, which must be valid."""
    checked = check_plan(instance, plan)
    if not checked.valid:
        raise PoprayError(
            f"popray made a plan that breaks a rule, which is a bug: {checked.violations[0].message}"
        )
    return checked


def _checked_start(instance: Instance, start: Plan | PathLike) -> tuple[NumberedPlan, CheckResult]:
    plan = number_plan(instance, start)
    checked = check_plan(instance, plan)
    if not checked.valid:
        first = checked.violations[0]
        raise InputError(
            f"{'The start plan' if isinstance(start, Plan) else start} breaks the rule {first.rule}: "
            f"{first.message} `popray check` lists all that is wrong, and `popray route` makes a valid plan "
            "from its placement."
        )
    return plan, checked


def _master_of(model: Model, plan: NumberedPlan) -> Master:
    """Drops the shares of requests that need nothing: a flow in MB cannot price them."""
    needed = model.requests["on_time"][plan.deliveries.request] > 0
    deliveries = Deliveries(*(column[needed] for column in plan.deliveries))
    return build_master(model, held_of(model, plan.placement), deliveries)


def _patience(instance: Instance, settings: Settings, seconds_left: float) -> float:
    """How long the run stays in this process before it starts Ray."""
    if settings.max_subproblems is not None and settings.max_subproblems < 100:
        return 2.0
    if settings.time_limit is not None:
        return 0.0 if seconds_left >= _RAY_PAYS / 2 else math.inf
    return 0.0 if len(instance.servers) >= _MANY_SERVERS else 2.0


def _closing_seconds(model: Model) -> float:
    """A guess at the last routing, check and writing, less what a run may take past its limit."""
    return max(0.0, 8e-6 * float(model.requests["on_time"].sum()) - 1.0)
