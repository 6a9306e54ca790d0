"""One run on a CDN instance: the first plan, the search, the final routing and the check."""

import math
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from operator import attrgetter

from popray.cdn.flow.router import reroute
from popray.cdn.model.fingerprint import fingerprint
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model, build_model
from popray.cdn.model.plan import Plan
from popray.cdn.problem import DeliveryProblem
from popray.cdn.solution.master import Master, plan_of
from popray.cdn.solution.serialisation import load_master
from popray.cdn.warmup import ensure_compiled, load_kernels
from popray.common.budget import Budget
from popray.errors import InputError
from popray.io.folders.uris import PathLike
from popray.io.instance.capacity_checks import require_memory_to_plan
from popray.popmusic.driver import Driver
from popray.popmusic.pool import Pool
from popray.run.checkpoint.contents import saved_solution
from popray.run.context import RunContext
from popray.runtime import BundlingPool, RacingPool, open_pool
from popray.solver import methods
from popray.solver.bottlenecks import bottlenecks_after_search, with_bottlenecks
from popray.solver.bound import ConcurrentBound
from popray.solver.defaults import (
    driver_threads,
    has_one_subproblem,
    has_search,
    measures_time,
    most_workers,
    with_defaults,
)
from popray.solver.driver_setup import driver_settings
from popray.solver.reserve import Reserve, estimate_reserve
from popray.solver.result import Result
from popray.solver.shared_workers import Workers, borrow
from popray.solver.validation import checked_plan, checked_start

_LAST_ROUTING_SECONDS = 0.5  # past the time limit


def run(
    instance: Instance,
    context: RunContext,
    *,
    start: Plan | PathLike | None = None,
    ready: tuple[Model, Master] | None = None,
    shared: Workers | None = None,
) -> Result:
    """`ready` is a first plan that was built beforehand, off the run's clock."""
    require_memory_to_plan(instance)
    context.settings = with_defaults(instance, context.settings)
    runner = _Runner(instance, context, start, ready, shared)
    return context.execute(runner.search, runner.conclude)


class _Runner:
    def __init__(
        self,
        instance: Instance,
        context: RunContext,
        plan: Plan | PathLike | None,
        ready: tuple[Model, Master] | None,
        shared: Workers | None,
    ) -> None:
        self.shared = shared
        self.instance, self.context, self.settings, self.ready = instance, context, context.settings, ready
        if plan is not None and not has_search(self.settings):
            raise InputError(
                f"The method {self.settings.method} builds its own plan. Leave out --start, or --method."
            )
        self.start = None if plan is None or context.saved is not None else checked_start(instance, plan)
        self.bound = ConcurrentBound(instance, context)

    def search(self) -> str:
        instance, settings, context = self.instance, self.settings, self.context
        with self.bound, ExitStack() as stack:
            # A cluster is joined first, so that a refused connection shows at once and the nodes compile too.
            pool = stack.enter_context(self._open_pool()) if settings.address or self.shared else None
            ensure_compiled(partial(context.announce, "compiling"), len(instance.contents))
            context.announce("constructing")
            problem = methods.problem_for(*(self.ready or self._first_plan()), settings)
            # A local pool opens only now, so that Ray's start takes no core from the first plan.
            pool = pool or stack.enter_context(self._open_pool())
            reserve = Reserve() if settings.time_limit is None else estimate_reserve(problem)
            driver = context.driver_for(problem, driver_settings(problem, settings, sum(reserve)))
            return self._improve(problem, driver, pool, reserve) if has_search(settings) else "constructed"

    def conclude(self, problem: DeliveryProblem, stop: str) -> Result:
        bound, start = self.bound.finish(stop, self.context.notes), self.start
        plan = plan_of(problem.master)
        checked = checked_plan(self.instance, plan)
        if start is not None and start.checked.cost < checked.cost:  # possible only through rounding
            plan, checked = start
        if (shortage := checked.shortage) is not None:
            found = bottlenecks_after_search(self.instance, problem.model, problem.master, plan.deliveries)
            shortage = with_bottlenecks(shortage, found)
        search_figures = self.context.search_figures(checked.cost, stop)
        if start is not None:
            search_figures["start_cost"] = start.checked.cost
        checkpointer = self.context.checkpointer  # it has hashed the instance already
        return Result(
            plan=plan.named(self.instance),
            cost=checked.cost,
            terms=checked.terms,
            service=checked.service,
            shortage=shortage,
            notes=self.context.notes,
            instance=self.instance.source,
            fingerprint=fingerprint(self.instance) if checkpointer is None else checkpointer.identity(),
            bound=bound,
            **search_figures,
        )

    def _open_pool(self) -> AbstractContextManager[Pool]:
        if self.shared is not None:
            return borrow(self.shared)
        instance, settings = self.instance, self.settings
        in_threads = settings.optimiser is None  # a user's may hold the GIL, or not be safe in threads
        # With one subproblem, further workers can only race, which is not worth starting Ray for.
        is_alone = has_one_subproblem(instance, settings)
        return open_pool(
            most_workers(instance, settings),
            prepare=partial(load_kernels, len(instance.contents)),
            patience=math.inf if is_alone else self.context.patience(in_threads),
            address=settings.address,
            in_threads=in_threads,
        )

    def _races(self) -> bool:
        """Whether idle workers make other attempts at a subproblem. The winner depends on the clock."""
        return measures_time(self.settings) and methods.has_portfolio(self.settings)

    def _first_plan(self) -> tuple[Model, Master]:
        context, searches = self.context, has_search(self.settings)
        model = build_model(self.instance, self.settings.shards or 1)
        if context.saved is not None:
            return model, load_master(model, saved_solution(context.saved))
        if self.start is None:
            master = methods.first_plan(self.instance, model, self.settings, context.budget)
        else:
            master = self.start.master(model)
        if searches and context.budget.expired:
            context.notes.append(
                f"The time limit passed before there was a plan. That took {context.seconds:.1f} s."
            )
        return model, master

    def _improve(self, problem: DeliveryProblem, driver: Driver, pool: Pool, reserve: Reserve) -> str:
        def route(budget: Budget) -> None:
            threads = driver_threads(self.settings)
            problem.master = reroute(problem.model, problem.master, budget, threads)

        if self.start is not None:  # a user's deliveries may not be the best for their placement
            route(self.context.half_of_time_left())
        pool = BundlingPool(pool)
        if self._races():
            pool = RacingPool(pool, attrgetter("gain"))
        stop = driver.run(pool)
        if self.settings.preset != "paper" and driver.counts.gains > 0:
            route(Budget(deadline=self.context.budget.deadline + _LAST_ROUTING_SECONDS - reserve.closing))
            if self.settings.time_limit is not None or not self.settings.deterministic:
                driver.checkpoint(even_mid_batch=True)  # so that resuming never gives a dearer plan than this
        return stop
