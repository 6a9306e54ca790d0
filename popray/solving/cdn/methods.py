"""What each method and preset is made of: its optimiser, its subproblems and the driver's settings."""

import math
from dataclasses import replace
from functools import partial
from operator import attrgetter

from popray.cdn.model.crew import Crew
from popray.cdn.model.model import Model
from popray.cdn.problem import DeliveryProblem, WholeProblem
from popray.cdn.search.dive import Dive
from popray.cdn.search.ilsam.optimiser import Ilsam
from popray.cdn.search.lagrangian.optimiser import FOR_SHARDS, LagrangianFirst
from popray.cdn.solution.master import Master
from popray.cdn.subproblem.extract import MANY_ARCS
from popray.cdn.subproblem.neighbourhood import PlacementOptimiser
from popray.popmusic.driver_settings import DriverSettings
from popray.popmusic.pool import Optimiser
from popray.popmusic.portfolio import Strategy
from popray.solving.cdn.defaults import CLUSTER_WORKERS, DEFAULT_R, MOST_CELLS, is_single_pass
from popray.solving.settings import Settings

_LARGEST_R = 24
_LONGEST_JOB_SECONDS, _LONGEST_SHARD_JOB_SECONDS = 10.0, 60.0  # after round 0: what a crash may lose
# Work is in the units of `Ilsam`.
_PAPER_WORK_PER_ARC = 10.0
_LEAST_WORK_PER_ROUND = 8e7  # so that a small instance gets a harder search
_HEAT = 0.4  # the dives make the large changes, so the local search can stay cool


def problem_for(crew: Crew, master: Master, settings: Settings) -> DeliveryProblem:
    """`settings` must have their defaults filled in."""
    model, optimiser, closed = crew.model, _optimiser(crew.model, settings), settings.preset == "paper"
    if settings.method == "ilsam":
        return WholeProblem(model, master, optimiser, crew.shared)
    return DeliveryProblem(
        model, master, optimiser, closed=closed, portion=_safe_portion(settings), shared=crew.shared
    )


def driver_settings(problem: DeliveryProblem, settings: Settings, reserve: float = 0.0) -> DriverSettings:
    """`settings` must have their defaults filled in. The search ends `reserve` seconds early."""
    stores, paper, sharded = problem.model.network.stores, settings.preset == "paper", settings.shards != 1
    general = settings.for_driver(stores)
    single_pass = settings.variant == "fast" and is_single_pass(stores, settings)
    size = general.size * (2 if sharded else 1)
    is_built_in = settings.optimiser is None
    measures_time = settings.time_limit is not None and not settings.deterministic
    later = (_LONGEST_SHARD_JOB_SECONDS if sharded else _LONGEST_JOB_SECONDS) if is_built_in else math.inf
    return replace(
        general,
        size=size,
        largest=_LARGEST_R,
        strict=paper or sharded,
        time_limit=general.time_limit - max(0.0, reserve),
        refill_queue=general.refill_queue and not paper,
        smallest=DEFAULT_R if single_pass and not sharded else None,
        paced=single_pass,
        later_job_seconds=settings.subproblem_seconds or later,
        isolated=not is_built_in and settings.isolates,
        strategies=_strategies(problem, settings, size),
        rank=attrgetter("gain") if measures_time and _has_portfolio(settings) else None,
        shared=problem.shared,
        repair=problem.repair,
        measures_time=measures_time,
    )


def _has_portfolio(settings: Settings) -> bool:
    """Whether the run uses popray's own method, which has several strategies."""
    return settings.optimiser is None and settings.preset != "paper" and settings.method == "popmusic"


def _strategies(problem: DeliveryProblem, settings: Settings, r: int) -> tuple[Strategy, ...]:
    """The driver shares the time among them by their gains. `r` is the parts in the smallest subproblem."""
    local = Strategy("local search", extract=problem.extraction)
    dive = Strategy("dive", Dive(), partial(problem.extraction, arcs=MANY_ARCS), seconds_per_part=0.02)

    def settling(strategy: Strategy, is_thorough: bool) -> Strategy:
        width = min(problem.parts, max(r, int(min(strategy.size_factor * r, strategy.most_parts))))
        if width == problem.parts and strategy.optimiser is not None and settings.time_limit is None:
            return strategy._replace(settles=0)  # the local search has yet to try the seed
        return strategy._replace(settles=settings.parts_settled(width, r, problem.parts, is_thorough))

    if not _has_portfolio(settings):
        return (settling(local._replace(name="default"), True),)
    if settings.shards != 1:
        return settling(local, True), settling(dive, False)
    fitting = MOST_CELLS / max(1, len(problem.model.contents) * problem.model.periods)
    dive = dive._replace(most_parts=fitting)
    dives = dive._replace(name="wide dive", size_factor=8), dive._replace(size_factor=2)
    wide = local._replace(name="wide local search", size_factor=4, most_parts=fitting)
    searches = (local,) if settings.time_limit is None else (local, wide)
    return *(settling(one, True) for one in dives), *(settling(one, False) for one in searches)


def _optimiser(model: Model, settings: Settings) -> Optimiser:
    assert settings.iterations is not None
    if settings.optimiser is not None:
        return PlacementOptimiser(settings.optimiser)
    if settings.preset == "paper":
        # On the whole instance ILSAM returns at each gain and is called again, so that the trace shows it.
        whole = settings.method == "ilsam"
        return Ilsam(settings.iterations, _PAPER_WORK_PER_ARC, least_work=0.0, stop_at_gain=whole)
    if settings.method == "ilsam":
        return LagrangianFirst(Ilsam(settings.iterations))
    stores = model.network.stores
    least_work = max(Ilsam.least_work, _LEAST_WORK_PER_ROUND / stores)
    ilsam = Ilsam(settings.iterations, least_work=least_work, heat=_HEAT)
    return LagrangianFirst(ilsam) if settings.shards == 1 else LagrangianFirst(ilsam, FOR_SHARDS)


def _safe_portion(settings: Settings) -> float:
    """The share of free disk and bandwidth that a subproblem of shards may take.

    With n subproblems running on the same servers, more than about 1 / (e n) each makes them conflict.
    """
    if settings.deterministic:  # all shards then run at once, so each keeps to its own share
        return 0.0
    running = 1.5 * (settings.workers or CLUSTER_WORKERS)  # with those that wait for a worker or a merge
    return min(0.25, 1 / (math.e * (running - 0.5)))
