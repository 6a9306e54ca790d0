"""What each method and preset is made of: its first plan, its optimiser and its kind of subproblem."""

import math
from dataclasses import replace

import numpy as np

from popray.cdn.flow.router import route_placement
from popray.cdn.initial.construction import construct
from popray.cdn.initial.hnh import place_online
from popray.cdn.initial.lru import simulate_lru
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import Model
from popray.cdn.problem import DeliveryProblem, WholeProblem
from popray.cdn.search.ilsam.optimiser import Ilsam
from popray.cdn.search.lagrangian.optimiser import FOR_SHARDS, LagrangianFirst
from popray.cdn.solution.master import Master
from popray.cdn.subproblem.neighbourhood import PlacementOptimiser
from popray.common.budget import Budget, budget_of
from popray.popmusic.pool import Optimiser
from popray.run.settings import Settings
from popray.solver.defaults import CLUSTER_WORKERS, driver_threads, has_wide_neighbourhoods

# Work is in the units of `Ilsam`.
_PAPER_WORK_PER_ARC, _WIDE_WORK_PER_ARC = 10.0, 900.0
_WIDE_WORK_PER_SERVER = 2.6e6
_LEAST_WORK_PER_ROUND = 8e7  # so that a small instance gets a harder search
_LEAST_ROUTING_SECONDS = 1.0  # for a first plan, even past its budget; most routings need less


def first_plan(instance: Instance, model: Model, settings: Settings, budget: Budget) -> Master:
    if settings.method == "lru":
        return simulate_lru(instance, model)
    threads = driver_threads(settings)
    if settings.method == "hnh" or settings.preset == "paper":
        held = place_online(instance, model, budget)
    else:
        held = construct(instance, model, np.random.default_rng(settings.seed), budget, threads)
    return route_placement(model, held, budget_of(max(budget.seconds_left, _LEAST_ROUTING_SECONDS)), threads)


def problem_for(model: Model, master: Master, settings: Settings) -> DeliveryProblem:
    """`settings` must have their defaults filled in."""
    optimiser = _optimiser(model, settings)
    if settings.method == "ilsam":
        return WholeProblem(model, master, optimiser)
    return DeliveryProblem(
        model, master, optimiser, closed=settings.preset == "paper", portion=_safe_portion(settings)
    )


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
    ilsam = Ilsam(settings.iterations, least_work=max(Ilsam.least_work, _LEAST_WORK_PER_ROUND / stores))
    if has_wide_neighbourhoods(stores, settings):
        ilsam = replace(ilsam, work_per_arc=_WIDE_WORK_PER_ARC, most_work_per_server=_WIDE_WORK_PER_SERVER)
    return LagrangianFirst(ilsam) if settings.shards == 1 else LagrangianFirst(ilsam, FOR_SHARDS)


def _safe_portion(settings: Settings) -> float:
    """The share of free disk and bandwidth that a subproblem of shards may take.

    With n subproblems running on the same servers, more than about 1 / (e n) each makes them conflict.
    """
    if settings.deterministic:  # all shards then run at once, so each keeps to its own share
        return 0.0
    running = 1.5 * (settings.workers or CLUSTER_WORKERS)  # with those that wait for a worker or a merge
    return min(0.25, 1 / (math.e * (running - 0.5)))
