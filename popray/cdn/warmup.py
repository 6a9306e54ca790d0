"""Compiling every kernel, or loading it from the cache, by solving a very small instance."""

from collections.abc import Callable

import numpy as np

from popray.cdn.flow.router import route_placement
from popray.cdn.initial.hnh import place_online
from popray.cdn.initial.packing import pack
from popray.cdn.model.model import build_model
from popray.cdn.model.nearest_stores import mean_round_trips
from popray.cdn.model.network import bound_farthest
from popray.cdn.model.sample import sample_instance
from popray.cdn.problem import DeliveryProblem
from popray.cdn.relaxation.free_placement import estimate_shortage
from popray.cdn.search.best_response import sweep
from popray.cdn.search.dive import dive
from popray.cdn.search.ilsam.optimiser import Ilsam
from popray.cdn.search.lagrangian.passes import PassSettings, lagrangian_search
from popray.cdn.search.state import build_search_state
from popray.cdn.solution.master import build_master, plan_of
from popray.cdn.subproblem.changes import route_change
from popray.common.budget import Budget
from popray.common.compiled import compile_once


def ensure_compiled(notify: Callable[[], object] = lambda: None) -> None:
    """Compile the kernels unless they are cached. `notify` is called first if that is needed."""
    compile_once(__name__, _exercise, notify)


def prepare_worker() -> None:
    load_kernels()


def load_kernels() -> None:
    """Load the kernels of a whole run, not only those that a subproblem needs."""
    ensure_compiled()
    _exercise()


def _exercise() -> None:
    instance = sample_instance()
    model = build_model(instance)
    problem = DeliveryProblem(model, build_master(model, pack(instance)), Ilsam(least_work=0.0))
    subproblem, generator = problem.extract([0, 1]), np.random.default_rng(0)
    problem.merge(problem.optimiser(subproblem, generator, Budget()))
    lagrangian_search(subproblem, build_search_state(subproblem, 1.0), generator, PassSettings(1, 1.0), Budget())
    dive(subproblem, generator, 2, Budget())
    route_change(subproblem, subproblem.held)
    estimate_shortage(model, problem.master.held, Budget())
    route_placement(problem.model, problem.master.held)
    place_online(instance, problem.model)
    mean_round_trips(problem.model.network, 0)
    bound_farthest(problem.model.network, problem.stores)
    plan_of(problem.master)
