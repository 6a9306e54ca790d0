"""One run, from an instance to a checked plan."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from popray import methods
from popray.bounding import Prover
from popray.cdn.instance import Instance
from popray.cdn.master import Master, plan_of
from popray.cdn.model import Model
from popray.cdn.plan import Plan
from popray.cdn.problem import DeliveryProblem
from popray.cdn.router import reroute
from popray.cdn.saving import fingerprint, load_master
from popray.cdn.warmup import ensure_compiled, prepare_worker
from popray.errors import InputError, PoprayError, SearchFailed
from popray.formats.checkpoints import CheckpointFile
from popray.formats.fit import require_memory_to_plan
from popray.formats.instances import read_instance
from popray.formats.tables import PathLike
from popray.formats.uris import locate
from popray.popmusic.batches import BatchDriver
from popray.popmusic.driver import Driver, Watch
from popray.popmusic.events import Progress
from popray.popmusic.pool import Budget, Pool
from popray.popmusic.state import RunState, Snapshot
from popray.result import Result
from popray.resuming import Checkpoints
from popray.runtime import BundlingPool, open_pool
from popray.settings import Settings
from popray.vetting import Start, checked_plan, checked_start


def solve(
    instance: Instance | PathLike,
    *,
    start: Plan | PathLike | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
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
        if not isinstance(locate(checkpoint), os.PathLike):
            raise InputError("checkpoint must be a local file. `popray solve --out URI` keeps one at a URI.")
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
    ready: tuple[Model, Master] | None = None,
) -> Result:
    """As `solve`, but `watch` also sees each phase, and the time limit counts from `began`.

    `ready` takes the place of the first plan, and of the time that it takes.
    """
    began = time.monotonic() if began is None else began
    require_memory_to_plan(instance)
    settings = methods.with_defaults(instance, settings)
    return _Run(instance, settings, watch or (lambda _: None), began, checkpoints, ready)(start)


@dataclass
class _Run:
    instance: Instance
    settings: Settings
    watch: Watch
    began: float
    checkpoints: Checkpoints | None
    ready: tuple[Model, Master] | None
    notes: list[str] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def deadline(self) -> float:
        return math.inf if self.settings.time_limit is None else self.began + self.settings.time_limit

    @property
    def saved(self) -> Snapshot | None:
        return None if self.checkpoints is None else self.checkpoints.saved

    def __call__(self, plan: Plan | PathLike | None) -> Result:
        instance, settings = self.instance, self.settings
        if plan is not None and not methods.searches(settings):
            raise InputError(
                f"The method {settings.method} builds its own plan. Leave out --start, or --method."
            )
        start = None if plan is None or self.saved is not None else checked_start(instance, plan)
        prover = Prover(instance, settings, self.began, partial(self._announce, "compiling"))
        opened = open_pool(
            methods.most_workers(instance, settings),
            prepare=prepare_worker,
            patience=methods.patience(instance, settings, self.deadline - time.monotonic()),
            address=settings.address,
        )
        driver, failure = None, None
        try:
            with prover, opened as pool:
                # Only now, so that a cluster that refuses says so at once, and its nodes compile meanwhile.
                ensure_compiled(partial(self._announce, "compiling"))
                self._announce("constructing")
                problem = self._first_problem(start)
                driver = self._driver(problem)
                stop = "constructed"
                if methods.searches(settings):
                    stop = self._search(problem, driver, pool, unrouted=start is not None)
        except (KeyboardInterrupt, PoprayError, MemoryError) as error:
            if driver is None or isinstance(error, InputError):
                raise
            stop, failure = (
                ("interrupted", None) if isinstance(error, KeyboardInterrupt) else ("failed", error)
            )
        result = self._conclude(problem, driver, start, stop, prover.finish(stop, self.notes))
        if failure is not None:
            raise SearchFailed(str(failure) or "The search ran out of memory.", result) from failure
        return result

    def _announce(self, phase: str) -> None:
        self.watch(Progress(phase, self.seconds))

    def _half_of_the_rest(self) -> Budget:
        return Budget(deadline=(time.monotonic() + self.deadline) / 2)

    def _first_problem(self, start: Start | None) -> DeliveryProblem:
        if self.ready is not None:
            return methods.problem_for(*self.ready, self.settings)
        model, searches = methods.model_for(self.instance, self.settings), methods.searches(self.settings)
        budget = self._half_of_the_rest() if searches else Budget(deadline=self.deadline)
        if self.checkpoints is not None and self.saved is not None:
            return methods.problem_for(model, load_master(model, self.checkpoints.solution), self.settings)
        if self.checkpoints is not None and self.checkpoints.resume:
            self.notes.append("There was no checkpoint to resume, so the run began afresh.")
        if start is None:
            master = methods.first_plan(self.instance, model, self.settings, budget)
        else:
            master = start.master(model)
        if searches and time.monotonic() >= self.deadline:
            self.notes.append(
                f"The time limit passed before there was a plan. That took {self.seconds:.1f} s."
            )
        return methods.problem_for(model, master, self.settings)

    def _driver(self, problem: DeliveryProblem) -> Driver:
        def keep(snapshot: Snapshot) -> None:
            assert self.checkpoints is not None
            self.checkpoints.keep(snapshot, self.settings, self.seconds)

        kind = BatchDriver if self.settings.deterministic else Driver
        rules = methods.rules_for(problem.model, self.settings)
        state = None if self.saved is None else RunState.restore(self.saved)
        return kind(problem, rules, self.began, self.watch, None if self.checkpoints is None else keep, state)

    def _search(self, problem: DeliveryProblem, driver: Driver, pool: Pool, unrouted: bool) -> str:
        if unrouted:  # a user's deliveries may not be the best for their placement
            budget = self._half_of_the_rest()
            problem.master = reroute(
                problem.model, problem.master, lambda: budget.expired, methods.threads(self.settings)
            )
        stop = driver.run(BundlingPool(pool))
        if self.settings.preset != "paper" and driver.counts.gains > 0:
            problem.master = reroute(
                problem.model,
                problem.master,
                lambda: time.monotonic() > self.deadline + 0.5,
                methods.threads(self.settings),
            )
            if self.settings.time_limit is not None or not self.settings.deterministic:
                driver.checkpoint(even_mid_batch=True)  # so that resuming never gives a dearer plan than this
        return stop

    def _conclude(
        self, problem: DeliveryProblem, driver: Driver, start: Start | None, stop: str, bound: float | None
    ) -> Result:
        start_cost, subproblems = driver.state.start_cost, driver.counts.subproblems
        self.watch(Progress("checking", self.seconds, problem.cost, start_cost, 0.0, subproblems))
        plan = plan_of(problem.master)
        checked = checked_plan(self.instance, plan)
        if start is not None and start.checked.cost < checked.cost:  # by rounding alone
            plan, checked = start
        driver.record("end", checked.cost)
        return Result(
            plan=plan.named(self.instance),
            cost=checked.cost,
            terms=checked.terms,
            service=checked.service,
            notes=self.notes,
            instance=self.instance.source,
            fingerprint=fingerprint(self.instance),
            trace=driver.trace.table(),
            start_cost=max(start_cost, checked.cost) if start is None else start.checked.cost,
            subproblems=subproblems,
            seconds=self.seconds,
            stop=stop,
            settings=self.settings,
            bound=bound,
            usage=driver.usage.figures(),
        )
