"""The driver's settings for a CDN run."""

import math
from dataclasses import replace
from operator import attrgetter

from popray.cdn.problem import DeliveryProblem
from popray.popmusic.driver_settings import DriverSettings
from popray.solving.cdn.defaults import DEFAULT_R, is_single_pass, measures_time
from popray.solving.cdn.methods import has_portfolio, strategies_for
from popray.solving.settings import Settings

_LARGEST_R = 24
_LONGEST_JOB_SECONDS, _LONGEST_SHARD_JOB_SECONDS = 10.0, 60.0  # after round 0: what a crash may lose


def driver_settings(problem: DeliveryProblem, settings: Settings, reserve: float = 0.0) -> DriverSettings:
    """`settings` must have their defaults filled in. The search ends `reserve` seconds early."""
    stores, paper, sharded = problem.model.network.stores, settings.preset == "paper", settings.shards != 1
    general = settings.for_driver(stores)
    single_pass = settings.variant == "fast" and is_single_pass(stores, settings)
    size = general.size * (2 if sharded else 1)
    is_built_in = settings.optimiser is None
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
        strategies=strategies_for(problem, settings, size),
        rank=attrgetter("gain") if measures_time(settings) and has_portfolio(settings) else None,
        shared=problem.shared,
        repair=problem.repair,
        measures_time=measures_time(settings),
    )
