"""Compiling every kernel, or loading it from the cache, by solving a very small instance."""

from collections.abc import Callable

import numpy as np

from popray.cdn.construction import construct
from popray.cdn.flow.sifting import sifted_prices
from popray.cdn.hnh import place_online
from popray.cdn.ilsam.board import build_board
from popray.cdn.ilsam.optimiser import Ilsam
from popray.cdn.instance import Instance
from popray.cdn.market.trading import Terms, trade
from popray.cdn.master import build_master, plan_of
from popray.cdn.merge import Change
from popray.cdn.model import build_model
from popray.cdn.nearness import mean_round_trips
from popray.cdn.network import scout
from popray.cdn.packing import pack
from popray.cdn.problem import DeliveryProblem
from popray.cdn.router import route_placement
from popray.cdn.sample import sample_instance
from popray.compiled import compile_once
from popray.popmusic.pool import Budget


def ensure_compiled(notify: Callable[[], object] = lambda: None) -> None:
    """`notify` is called first if this takes long."""
    compile_once(__name__, _exercise, notify)


def prepare_worker() -> None:
    ensure_compiled()
    _search(sample_instance())


def load_kernels() -> None:
    """Of a whole run, and not only of its subproblems."""
    ensure_compiled()
    _exercise()


def _exercise() -> None:
    instance = sample_instance()
    problem, change = _search(instance)
    problem.merge(change)
    construct(instance, problem.model, np.random.default_rng(0), lambda: False)
    subproblem = problem.extract([0, 1])
    trade(subproblem, build_board(subproblem, 1.0), np.random.default_rng(0), Terms(1, 1.0), lambda: False)
    sifted_prices(subproblem.demand, np.ones(len(subproblem.demand.arcs), np.bool_))
    route_placement(problem.model, problem.master.held)
    place_online(instance, problem.model)
    mean_round_trips(problem.model.network, 0)
    scout(problem.model.network, problem.stores)
    plan_of(problem.master)


def _search(instance: Instance) -> tuple[DeliveryProblem, Change]:
    model = build_model(instance)
    problem = DeliveryProblem(model, build_master(model, pack(instance)), Ilsam(least_work=0.0))
    return problem, problem.optimiser(problem.extract([0, 1]), np.random.default_rng(0), Budget())
