"""One run, from an instance to a checked plan."""

import math
import os
import time
from collections.abc import Callable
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
from popray.errors import InputError
from popray.formats.fit import require_memory_to_plan
from popray.formats.instances import read_instance
from popray.formats.tables import PathLike
from popray.popmusic.driver import Driver
from popray.popmusic.events import Progress
from popray.popmusic.pool import Budget, Pool
from popray.result import Result
from popray.running import Running
from popray.runtime import BundlingPool, open_pool
from popray.settings import Settings
from popray.vetting import checked_plan, checked_start

_MANY_SERVERS = 64  # with so many, a run to the end takes long enough for Ray to pay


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
    began = time.monotonic()
    Settings.of(settings)  # so that a bad one is refused before anything is read
    if not isinstance(instance, Instance):
        instance = read_instance(instance)
    running = Running.of_a_call(settings, began, callback, checkpoint, resume, partial(fingerprint, instance))
    return run(instance, running, start=start)


def run(
    instance: Instance,
    running: Running,
    *,
    start: Plan | PathLike | None = None,
    ready: tuple[Model, Master] | None = None,
) -> Result:
    """`ready` takes the place of the first plan, and of the time that it takes."""
    require_memory_to_plan(instance)
    running.settings = methods.with_defaults(instance, running.settings)
    solving = _Solving(instance, running, start, ready)
    return running.carry_out(solving.search, solving.conclude)


class _Solving:
    def __init__(
        self,
        instance: Instance,
        running: Running,
        plan: Plan | PathLike | None,
        ready: tuple[Model, Master] | None,
    ) -> None:
        self.instance, self.running, self.settings, self.ready = instance, running, running.settings, ready
        if plan is not None and not methods.searches(self.settings):
            raise InputError(
                f"The method {self.settings.method} builds its own plan. Leave out --start, or --method."
            )
        self.start = None if plan is None or running.saved is not None else checked_start(instance, plan)
        self.prover = Prover(instance, self.settings, running.began, partial(running.announce, "compiling"))

    def search(self) -> str:
        instance, settings, running = self.instance, self.settings, self.running
        is_brief = settings.time_limit is None and methods.has_one_subproblem(instance, settings)
        opened = open_pool(
            methods.most_workers(instance, settings),
            prepare=prepare_worker,
            patience=math.inf if is_brief else running.patience(len(instance.servers) >= _MANY_SERVERS),
            address=settings.address,
        )
        with self.prover, opened as pool:
            # Only now, so that a cluster that refuses says so at once, and its nodes compile meanwhile.
            ensure_compiled(partial(running.announce, "compiling"))
            running.announce("constructing")
            problem = methods.problem_for(*(self.ready or self._first_plan()), settings)
            driver = running.driver_for(problem, methods.rules_for(problem.model, settings))
            return self._improve(problem, driver, pool) if methods.searches(settings) else "constructed"

    def conclude(self, problem: DeliveryProblem, stop: str) -> Result:
        bound, start = self.prover.finish(stop, self.running.notes), self.start
        plan = plan_of(problem.master)
        checked = checked_plan(self.instance, plan)
        if start is not None and start.checked.cost < checked.cost:  # by rounding alone
            plan, checked = start
        story = self.running.story(checked.cost, stop)
        if start is not None:
            story["start_cost"] = start.checked.cost
        return Result(
            plan=plan.named(self.instance),
            cost=checked.cost,
            terms=checked.terms,
            service=checked.service,
            notes=self.running.notes,
            instance=self.instance.source,
            fingerprint=fingerprint(self.instance),
            bound=bound,
            **story,
        )

    def _first_plan(self) -> tuple[Model, Master]:
        running, searches = self.running, methods.searches(self.settings)
        model = methods.model_for(self.instance, self.settings)
        if running.saved is not None:
            return model, load_master(model, running.saved.solution)
        if self.start is None:
            budget = running.half_of_the_rest() if searches else Budget(deadline=running.deadline)
            master = methods.first_plan(self.instance, model, self.settings, budget)
        else:
            master = self.start.master(model)
        if searches and time.monotonic() >= running.deadline:
            running.notes.append(
                f"The time limit passed before there was a plan. That took {running.seconds:.1f} s."
            )
        return model, master

    def _improve(self, problem: DeliveryProblem, driver: Driver, pool: Pool) -> str:
        def route(budget: Budget) -> None:
            threads = methods.threads(self.settings)
            problem.master = reroute(problem.model, problem.master, lambda: budget.expired, threads)

        if self.start is not None:  # a user's deliveries may not be the best for their placement
            route(self.running.half_of_the_rest())
        stop = driver.run(BundlingPool(pool))
        if self.settings.preset != "paper" and driver.counts.gains > 0:
            route(Budget(deadline=self.running.deadline + 0.5 - methods.closing_seconds(problem.model)))
            if self.settings.time_limit is not None or not self.settings.deterministic:
                driver.checkpoint(even_mid_batch=True)  # so that resuming never gives a dearer plan than this
        return stop
