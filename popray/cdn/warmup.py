"""Compiling every kernel, or loading it from the cache, by solving a very small instance."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from popray.cdn.construction import construct
from popray.cdn.hnh import place_online
from popray.cdn.ilsam.optimiser import Ilsam
from popray.cdn.instance import Contents, Costs, Instance, Latency, Replicas, Requests, Servers
from popray.cdn.master import build_master
from popray.cdn.merge import Change
from popray.cdn.model import build_model
from popray.cdn.nearness import mean_round_trips
from popray.cdn.packing import pack
from popray.cdn.problem import DeliveryProblem
from popray.compiled import compile_once
from popray.popmusic.pool import Budget


def ensure_compiled(notify: Callable[[], object] = lambda: None) -> None:
    """`notify` is called first if this takes long."""
    compile_once(__name__, _exercise, notify)


def prepare_worker() -> None:
    ensure_compiled()
    _search(_sample())


def _exercise() -> None:
    instance = _sample()
    problem, change = _search(instance)
    problem.merge(change)
    construct(instance, problem.model, np.random.default_rng(0), lambda: False)
    place_online(instance, problem.model, lambda: False)
    mean_round_trips(problem.model.network, 0)


def _search(instance: Instance) -> tuple[DeliveryProblem, Change]:
    model = build_model(instance)
    problem = DeliveryProblem(model, build_master(model, pack(instance)), Ilsam(least_work=0.0))
    return problem, problem.optimiser(problem.extract([0, 1]), np.random.default_rng(0), Budget())


def _sample() -> Instance:
    """Two servers, and one request for a content that the other server has."""
    one, zero, unit, pair = np.ones(1, np.int32), np.zeros(1, np.int32), np.ones(1), np.ones(2)
    return Instance(
        periods=2,
        period_seconds=8.0,
        ms_per_km=1.0,
        costs=Costs(copy_per_ms=0.01),
        servers=Servers(pa.array(["a", "b"]), pair, pair, pair, pair, pair),
        contents=Contents(pa.array(["c"]), unit, zero, zero, one, np.zeros(1, np.bool_)),
        requests=Requests(pa.array(["r"]), zero, one, one, unit, unit, unit, unit, unit),
        latency=Latency(zero, one, 10 * unit, -one),
        replicas=Replicas(zero[:0], zero[:0]),
    )
