"""What each method and preset means: its start, its subproblems and its stop."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from popray.cdn.construction import construct
from popray.cdn.hnh import place_online
from popray.cdn.ilsam.optimiser import Ilsam
from popray.cdn.instance import Instance
from popray.cdn.lru import simulate_lru
from popray.cdn.market.optimiser import MarketFirst
from popray.cdn.master import Master
from popray.cdn.model import Model
from popray.cdn.problem import DeliveryProblem, WholeProblem
from popray.cdn.router import route_placement
from popray.popmusic.pool import Budget
from popray.popmusic.rules import Rules
from popray.runtime import usable_cores
from popray.settings import Settings

_PAPER_R, _PAPER_ITERATIONS, _PAPER_TRIP = 6, 40, 10.0
_R, _LARGEST_R, _ITERATIONS = 8, 24, 1
_RAY_PAYS = 4.0  # seconds of run; in less, Ray would hardly have started
_MANY_SERVERS = 64  # with so many, a run to the end takes longer than that
_LEAST_ROUND = 8e7  # work for one pass over O: small instances can afford a harder search


def with_defaults(instance: Instance, settings: Settings) -> Settings:
    paper = settings.preset == "paper"
    as_printed = paper or settings.method == "ilsam"
    usual_r = _PAPER_R if paper else _R * _scarcity(len(instance.contents))
    cores = None if settings.address else usable_cores()  # a cluster's may change during the run
    return replace(
        settings,
        workers=(settings.workers or cores) if settings.method == "popmusic" else 1,
        r=settings.r_for(int(np.count_nonzero(instance.servers.disk_mb))) or usual_r,
        iterations=settings.iterations or (_PAPER_ITERATIONS if as_printed else _ITERATIONS),
    )


def _scarcity(contents: int) -> int:
    """With very few contents a server has little to decide, so a subproblem needs more servers."""
    return {1: 8, 2: 2}.get(contents, 1)


def most_workers(instance: Instance, settings: Settings) -> int:
    """Unless the settings say, as many as there can be subproblems with no server in common."""
    assert settings.r is not None
    return settings.workers or math.ceil(len(instance.servers) / settings.r)


def searches(settings: Settings) -> bool:
    return settings.method in ("popmusic", "ilsam")


def first_plan(instance: Instance, model: Model, settings: Settings, budget: Budget) -> Master:
    if settings.method == "lru":
        return simulate_lru(instance, model)
    if settings.method == "hnh" or settings.preset == "paper":
        held = place_online(instance, model, budget.deadline)
    else:
        held = construct(instance, model, np.random.default_rng(settings.seed), lambda: budget.expired)
    last_chance = Budget(deadline=max(budget.deadline, time.monotonic() + 1.0))  # enough for most routings
    return route_placement(model, held, lambda: last_chance.expired)


def problem_for(model: Model, master: Master, settings: Settings) -> DeliveryProblem:
    assert settings.iterations is not None
    if settings.preset == "paper":
        # On the whole instance ILSAM hands in each gain, so that the trace shows it, and is sent out again.
        whole = settings.method == "ilsam"
        as_printed = Ilsam(settings.iterations, _PAPER_TRIP, least_work=0.0, content_with_a_gain=whole)
        return (WholeProblem if whole else partial(DeliveryProblem, closed=True))(model, master, as_printed)
    if settings.method == "ilsam":
        return WholeProblem(model, master, MarketFirst(Ilsam(settings.iterations)))
    least_work = max(Ilsam.least_work, _LEAST_ROUND / model.network.stores)
    return DeliveryProblem(model, master, MarketFirst(Ilsam(settings.iterations, least_work=least_work)))


def rules_for(model: Model, settings: Settings) -> Rules:
    assert settings.r is not None
    paper = settings.preset == "paper"
    limit = math.inf if settings.time_limit is None else settings.time_limit
    return Rules(
        size=settings.r,
        largest=_LARGEST_R * _scarcity(len(model.contents)),
        random_seed=settings.seed,
        strict=paper,
        time_limit=max(0.75 * limit, limit - _closing_seconds(model)),
        max_subproblems=settings.most_subproblems(model.network.stores),
        more_rounds=settings.time_limit is not None and not paper,
        variant=settings.variant,
        far_part=settings.far_part,
        least_gain=settings.least_gain or 0.0,
    )


def patience(instance: Instance, settings: Settings, seconds_left: float) -> float:
    """How long the run stays in this process before it starts Ray."""
    assert settings.r is not None
    if settings.time_limit is None and len(instance.servers) <= settings.r:
        return math.inf  # there is only ever one subproblem, and not for long
    if settings.max_subproblems is not None and settings.max_subproblems < 100:
        return 2.0
    if settings.time_limit is not None:
        return 0.0 if seconds_left >= _RAY_PAYS else math.inf
    return 0.0 if len(instance.servers) >= _MANY_SERVERS else 2.0


def _closing_seconds(model: Model) -> float:
    """A guess at the last routing, check and writing, less what a run may take past its limit."""
    return max(0.0, 8e-6 * float(model.requests["on_time"].sum()) - 1.0)
