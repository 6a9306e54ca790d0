"""Compiling every kernel, or loading it from the cache, by solving a very small instance."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from popray.cdn.flow.demand import AMPLE, Scope
from popray.cdn.flow.router import reroute, route_placement
from popray.cdn.initial.hnh import place_online
from popray.cdn.initial.packing import pack
from popray.cdn.model.crew import Crew
from popray.cdn.model.instance import Costs
from popray.cdn.model.model import build_model
from popray.cdn.model.nearest_stores import mean_round_trips, nearest_stores
from popray.cdn.model.network import bound_farthest
from popray.cdn.model.sample import sample_instance
from popray.cdn.problem import DeliveryProblem
from popray.cdn.relaxation.free_placement import estimate_shortage
from popray.cdn.relaxation.subgradient import RANGE, new_iterate, step
from popray.cdn.search.best_response import refill, sweep
from popray.cdn.search.dive import dive
from popray.cdn.search.ilsam.artr import restore_best
from popray.cdn.search.ilsam.optimiser import Ilsam, begin_search
from popray.cdn.search.lagrangian.content_moves import evict
from popray.cdn.search.lagrangian.passes import MANY_CONTENTS, PassSettings, lagrangian_search
from popray.cdn.search.schedule import new_workspace
from popray.cdn.search.state import build_search_state
from popray.cdn.solution.master import blank_master, build_master, plan_of, with_room
from popray.cdn.solution.merge import Merger
from popray.cdn.subproblem.changes import route_change
from popray.cdn.subproblem.extract import Selection, Subproblem, build_subproblem
from popray.common.budget import Budget
from popray.common.precompiling import Exercise, compile_once
from popray.common.random_numbers import new_random_state


def ensure_compiled(notify: Callable[[], object] = lambda: None, contents: float = math.inf) -> None:
    """Compile what a search over so many contents needs, unless it is cached. `notify` is called first."""
    compile_once(__name__, _exercises(contents), notify)


def load_kernels(contents: float = math.inf) -> None:
    """Load the kernels now, so that no subproblem waits for that."""
    ensure_compiled(contents=contents)
    for exercise in _exercises(contents):
        exercise()


def _exercises(contents: float) -> list[Exercise]:
    return [_exercise_ilsam, _exercise_the_rest if contents <= MANY_CONTENTS else _exercise_for_catalogues]


def _exercise_ilsam() -> None:
    """The shortest way to ARTR's kernel. It takes about as long to compile as all that is left."""
    instance = replace(sample_instance(), costs=Costs())  # with no price on a copy's distance
    model, own, first = build_model(instance), np.arange(2, dtype=np.int32), np.zeros(1, np.int32)
    scope = Scope(first, first + AMPLE, first, 1, 1)
    master = blank_master(model, pack(instance))
    subproblem = build_subproblem(model, master, Selection(own, first, 1.0), scope, own)
    search = begin_search(subproblem, np.random.default_rng(0), Budget())
    assert search is not None
    restore_best(search)


def _exercise_for_catalogues() -> None:
    subproblem, generator = _exercise_the_rest(), np.random.default_rng(0)
    state = build_search_state(subproblem, 1.0)
    lagrangian_search(subproblem, state, generator, PassSettings(1, 1.0), Budget())
    refill(state, new_workspace(1, state.held.shape[2], 1), new_random_state(generator), 0)


def _exercise_the_rest() -> Subproblem:
    """Begins with what the other exercise does not need, so that neither waits."""
    instance, generator = sample_instance(), np.random.default_rng(0)
    step(new_iterate(np.zeros(0)), np.zeros(0, RANGE), 1.0, 0, 1.0)
    model = build_model(instance)
    problem = DeliveryProblem(model, build_master(model, pack(instance)), Ilsam())
    estimate_shortage(model, problem.master.held, Budget())
    place_online(instance, model)
    mean_round_trips(model.network, 0)
    nearest_stores(model.network, 0, 2)
    bound_farthest(model.network, problem.stores)
    plan_of(problem.master)
    subproblem = problem.extract([0, 1])
    dive(subproblem, generator, 2, Budget())
    state = build_search_state(subproblem, 1.0)
    evict(state)
    sweep(state, new_workspace(1, model.periods, 1), new_random_state(generator), 1, 1)
    change = route_change(subproblem, subproblem.held)
    assert change is not None
    merged = Merger(model).merge(with_room(model, problem.master, len(change.shares)), change, -math.inf)
    assert merged is not None
    merged(model, build_master(model, pack(instance)))
    reroute(Crew(model), route_placement(Crew(model), problem.master.held), Budget())
    return subproblem
