"""One run, from an instance to a checked plan."""

import math
import os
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
from popray.cdn.saving import load_master
from popray.cdn.warmup import ensure_compiled, prepare_worker
from popray.errors import InputError, PoprayError, SearchFailed
from popray.formats.checkpoints import CheckpointFile
from popray.formats.instances import read_instance
from popray.formats.plans import number_plan
from popray.formats.tables import PathLike
from popray.popmusic.batches import BatchDriver
from popray.popmusic.driver import Driver, Watch
from popray.popmusic.events import Progress
from popray.popmusic.state import RunState, Snapshot
from popray.result import Result
from popray.resuming import Checkpoints
from popray.runtime import open_pool
from popray.settings import Settings

_RAY_PAYS = 8.0  # seconds of run, below which starting Ray costs about what it brings
_MANY_SERVERS = 64  # with so many, a run to the end takes longer than that


def solve(
    instance: Instance | PathLike,
    *,
    start: Plan | PathLike | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    **settings: Any,
) -> Result:
    """Plan an instance at as low a cost as the settings allow. `docs/library.md` lists them.

    The result is never dearer than `start`, a valid plan to begin from. `callback` is called with each
    gain, and stops the run by returning True. With `checkpoint`, the run keeps its state in that file,
    and with `resume` it goes on from there.
    """
    began, chosen = time.monotonic(), Settings.of(settings)
    if not isinstance(instance, Instance):
        instance = read_instance(instance)
    if resume and checkpoint is None:
        raise InputError("resume needs the file to go on from: give it as checkpoint.")
    checkpoints = None
    if checkpoint is not None:
        if os.path.lexists(checkpoint) and not resume:
            raise InputError(f"{checkpoint} exists. Go on from it with resume=True, or name another file.")
        checkpoints = Checkpoints(CheckpointFile(checkpoint), instance, resume)
        chosen = checkpoints.settings(settings)

    def watch(progress: Progress) -> bool | None:
        return callback(progress) if callback is not None and progress.gain > 0 else None

    return run(instance, chosen, start=start, watch=watch, began=began, checkpoints=checkpoints)


def run(
    instance: Instance,
    settings: Settings,
    *,
    start: Plan | PathLike | None = None,
    watch: Watch | None = None,
    began: float | None = None,
    checkpoints: Checkpoints | None = None,
) -> Result:
    """As `solve`, but `watch` also sees each phase, and the time limit counts from `began`."""
    began = time.monotonic() if began is None else began
    watch = watch or (lambda progress: None)
    settings = methods.with_defaults(settings)
    limit = math.inf if settings.time_limit is None else settings.time_limit

    def seconds() -> float:
        return time.monotonic() - began

    def keep(snapshot: Snapshot) -> None:
        assert checkpoints is not None
        checkpoints.keep(snapshot, settings, seconds())

    saved = None if checkpoints is None else checkpoints.saved
    given = None if start is None or saved is not None else _checked_start(instance, start)
    ensure_compiled(lambda: watch(Progress("compiling", seconds())))
    prover = Prover(instance, settings, began, lambda: watch(Progress("compiling", seconds())))
    watch(Progress("constructing", seconds()))
    notes, driver, failure = [], None, None
    if checkpoints is not None and checkpoints.resume and saved is None:
        notes.append("There was no checkpoint to resume, so the run began afresh.")
    patient = (seconds() + limit) / 2 if methods.searches(settings) else limit  # leave the search half
    patience = _patience(instance, settings, limit - seconds())
    workers = methods.most_workers(instance, settings)
    opened = open_pool(workers, prepare=prepare_worker, patience=patience, address=settings.address)
    try:
        with prover, opened as pool:
            model = build_model(instance)
            if checkpoints is not None and saved is not None:
                master = load_master(model, checkpoints.solution)
            elif given is not None:
                master = _master_of(model, given[0])
            else:
                master = methods.first_plan(instance, model, settings, lambda: seconds() > patient)
            problem = methods.problem_for(model, master, settings)
            driver = (BatchDriver if settings.deterministic else Driver)(
                problem,
                methods.rules_for(settings, _closing_seconds(model)),
                began,
                watch,
                None if checkpoints is None else keep,
                None if saved is None else RunState.restore(saved),
            )
            stop = "constructed"
            if methods.searches(settings):
                if saved is None and seconds() >= limit:
                    notes.append(
                        f"The time limit passed before there was a plan. The first took {seconds():.1f} s."
                    )
                elif given is not None:
                    problem.master = reroute(model, problem.master, lambda: seconds() > patient)
                stop = driver.run(pool)
                if settings.preset != "paper" and driver.counts.gains > 0:
                    problem.master = reroute(model, problem.master, lambda: seconds() > limit + 0.5)
    except (KeyboardInterrupt, PoprayError) as error:
        if driver is None or isinstance(error, InputError):
            raise
        stop, failure = ("failed", error) if isinstance(error, PoprayError) else ("interrupted", None)

    bound = prover.finish(stop, notes)
    watch(
        Progress("checking", seconds(), problem.cost, driver.state.start_cost, 0.0, driver.counts.subproblems)
    )
    plan = plan_of(problem.master)
    checked = checked_plan(instance, plan)
    if given is not None and given[1].cost < checked.cost:  # by rounding alone
        plan, checked = given
    driver.record("end", checked.cost)
    result = Result(
        plan=plan.named(instance),
        cost=checked.cost,
        terms=checked.terms,
        service=checked.service,
        notes=notes,
        instance=instance.source,
        trace=driver.trace.table(),
        start_cost=given[1].cost if given is not None else max(driver.state.start_cost, checked.cost),
        subproblems=driver.counts.subproblems,
        seconds=seconds(),
        stop=stop,
        settings=settings,
        bound=bound,
    )
    if failure is not None:
        raise SearchFailed(str(failure), result) from failure
    return result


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
