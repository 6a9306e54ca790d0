"""One run on a CDN instance: the first plan, the search, the final routing and the check."""

import math
from contextlib import AbstractContextManager, ExitStack
from functools import partial

from popray.cdn.checker import CheckResult
from popray.cdn.flow.router import reroute
from popray.cdn.initial.first_plan import drafted_plan, online_plan
from popray.cdn.initial.lru import simulate_lru
from popray.cdn.initial.reserve import Reserve, estimate_reserve
from popray.cdn.model.crew import Crew
from popray.cdn.model.fingerprint import fingerprint
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model, build_model
from popray.cdn.model.plan import NumberedPlan, Plan
from popray.cdn.problem import DeliveryProblem
from popray.cdn.solution.master import Master, plan_of
from popray.cdn.solution.serialisation import load_master
from popray.cdn.warmup import ensure_compiled, load_kernels
from popray.common.budget import Budget, share_of
from popray.common.cores import usable_cores
from popray.errors import InputError
from popray.io.folders.uris import PathLike
from popray.io.instance.capacity_checks import require_memory_to_plan
from popray.popmusic.driver import Driver
from popray.popmusic.driver_settings import DriverSettings
from popray.popmusic.pool import Pool
from popray.solving.cdn import methods
from popray.solving.cdn.bottlenecks import bottlenecks_after_search, with_bottlenecks
from popray.solving.cdn.bound import ConcurrentBound
from popray.solving.cdn.defaults import gains_from_ray, most_workers, with_defaults
from popray.solving.cdn.result import Result
from popray.solving.cdn.shared_workers import Workers, borrow
from popray.solving.cdn.validation import checked_plan, checked_start
from popray.solving.checkpoint.contents import is_draft, saved_solution
from popray.solving.context import RunContext
from popray.workers.opening import open_pool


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
        if plan is not None and not self.settings.has_search:
            raise InputError(
                f"The method {self.settings.method} builds its own plan. Leave out --start, or --method."
            )
        self.start = None if plan is None or context.saved is not None else checked_start(instance, plan)
        self.checked: CheckResult | None = None  # the final plan's check, if a worker has made it
        self.bound = ConcurrentBound(instance)

    def search(self) -> str:
        settings, context = self.settings, self.context
        # A cluster is joined first, so that a refused connection shows at once and the nodes compile too.
        with self._open_pool() as pool, ExitStack() as stack:
            stack.callback(self.bound.stop)
            ensure_compiled(partial(context.announce, "compiling"), len(self.instance.contents))
            context.announce("constructing")
            if settings.bound and not settings.address:
                self.bound.start(pool, context.budget.seconds_left)
            threads = min(settings.workers or usable_cores(), usable_cores())  # the workers are still idle
            model = self.ready[0] if self.ready else build_model(self.instance, settings.shards or 1, threads)
            crew = Crew(model, pool, 1 if settings.address else threads)
            problem = methods.problem_for(crew, self._first_plan(crew), settings)
            reserve = estimate_reserve(model, problem.master, context.budget)
            if settings.bound and settings.address:  # only now has the cluster an actor for it
                self.bound.start(pool, context.budget.seconds_left - reserve.closing)
            driver = context.driver_for(problem, methods.driver_settings(problem, settings, sum(reserve)))
            stop = self._improve(problem, driver, crew, reserve) if settings.has_search else "constructed"
            if settings.bound:
                self.bound.wait(pool, stop)
            return stop

    def conclude(self, problem: DeliveryProblem, stop: str) -> Result:
        bound, start = self.bound.value(self.context.notes) if self.settings.bound else None, self.start
        plan = plan_of(problem.master)
        checked = self.checked or checked_plan(self.instance, plan)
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
        instance, settings, context = self.instance, self.settings, self.context
        in_threads = settings.optimiser is None or settings.isolates
        return open_pool(
            most_workers(instance, settings),
            prepare=partial(load_kernels, len(instance.contents)),
            patience=context.patience(in_threads) if gains_from_ray(instance, settings) else math.inf,
            address=settings.address,
            wait=context.wait_for_cluster(),
            threads=settings.workers if in_threads and settings.workers and not settings.address else 1,
            modules=context.modules_to_send(settings.optimiser),
        )

    def _first_plan(self, crew: Crew) -> Master:
        context, settings = self.context, self.settings
        if self.ready is not None:
            return self.ready[1]
        saved = None if context.saved is None else load_master(crew.model, saved_solution(context.saved))
        if saved is not None and not is_draft(context.saved):
            return saved
        if self.start is not None:
            return self.start.master(crew.model)
        if settings.method == "lru":
            return simulate_lru(self.instance, crew.model)
        if settings.method == "hnh" or settings.preset == "paper":
            return online_plan(self.instance, crew, context.budget)
        keep = partial(self._keep_draft, crew.model)
        return drafted_plan(self.instance, crew, settings.seed, context.budget, keep, saved)

    def _keep_draft(self, model: Model, draft: Master) -> None:
        def as_problem() -> tuple[DeliveryProblem, DriverSettings]:
            problem = methods.problem_for(Crew(model), draft, self.settings)
            return problem, methods.driver_settings(problem, self.settings)

        self.context.keep_draft(float(draft.cost[0]), as_problem)

    def _improve(self, problem: DeliveryProblem, driver: Driver, crew: Crew, reserve: Reserve) -> str:
        assert crew.pool is not None
        if self.context.saved is None and (seconds := driver.seconds) >= driver.settings.time_limit:
            self.context.notes.append(
                f"The time limit left no time for the search. The first plan took {seconds:.1f} s."
            )
        if self.start is not None:  # a user's deliveries may not be the best for their placement
            problem.master = reroute(crew, problem.master, share_of(self.context.budget, 0.5))
        stop = driver.run(crew.pool)
        if driver.attempts.running or not crew.pool.room:  # it may be long before a worker is free
            crew = Crew(crew.model)
        routing = reserve.for_routing(self.context.budget)
        if self.settings.preset != "paper" and driver.counts.gains > 0 and not routing.expired:
            problem.master = reroute(crew, problem.master, routing)
            if self.settings.time_limit is not None or not self.settings.deterministic:
                driver.checkpoint(even_mid_batch=True)  # so that resuming never gives a dearer plan than this
        if self.settings.address and not self.context.budget.expired:
            self.checked = crew.call(_check, (self.instance, plan_of(problem.master)), Budget())
        return stop


def _check(_: Model, __: None, piece: tuple[Instance, NumberedPlan], ___: Budget) -> CheckResult:
    return checked_plan(*piece)
