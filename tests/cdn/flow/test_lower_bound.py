"""`least_rise` must never exceed the true rise, or the search would refuse moves that gain."""

import numba
import numpy as np
import pytest

from popray import make_instance
from popray.cdn.flow.balance import balance
from popray.cdn.flow.demand import Scope, build_demand
from popray.cdn.flow.graph import build_flow, enqueue_port
from popray.cdn.flow.lower_bound import least_rise
from popray.cdn.flow.routing import solve_flow
from popray.cdn.initial.packing import pack
from popray.cdn.model.model import build_model
from popray.cdn.solution.master import blank_master
from tests.cdn.cases import medium_instance
from tests.cdn.masters import random_placement


@numba.njit(_nrt=False)
def predict(flow, periods):
    for port in range(flow.first_port, len(flow.nodes) - 2):
        enqueue_port(flow, port)
    return least_rise(flow, periods)


@numba.njit(_nrt=False)
def balance_fully(flow):
    balance(flow, np.inf, np.inf)


def predicted_and_true_rise(instance, held):
    model = build_model(instance)
    requests = np.flatnonzero(model.requests["due_periods"]).astype(np.int32)
    every = np.full(len(requests), 1000, np.int32)
    demand = build_demand(model, blank_master(model, held), requests[:0], Scope(requests, every, every, 0, 0))
    # The optimum with unlimited bandwidth has no prices, and overloads the real ports.
    open_arcs, unlimited = np.ones(len(demand.arcs), np.bool_), np.full(len(demand.capacity), 1e12)
    flow = build_flow(demand, open_arcs, solve_flow(demand._replace(capacity=unlimited), open_arcs))
    before, predicted = flow.progress["bound"][0], predict(flow, model.periods)
    balance_fully(flow)
    return predicted, flow.progress["bound"][0] - before


def test_the_excess_of_one_server_pays_the_detour_to_the_next():
    # 40 of the 100 MB do not fit through "near". From "far" they cost 30 ms more, at 1 per ms for all 100.
    instance = make_instance(
        periods=1,
        period_seconds=8,
        servers={"server": ["near", "far"], "disk_mb": [100, 100], "bandwidth_mbps": [60, 500]},
        contents={"content": ["film"], "size_mb": [100], "origin": ["near"]},
        replicas={"content": ["film"], "server": ["far"]},
        requests={"content": ["film"], "site": ["near"], "period": [0], "max_rate_mbps": [100]},
        latency={"source": ["near"], "target": ["far"], "rtt_ms": [30]},
    )
    assert predicted_and_true_rise(instance, pack(instance)) == pytest.approx((12, 12))


def test_the_prediction_is_a_lower_bound_and_a_useful_one():
    rises = [
        predicted_and_true_rise(medium_instance(seed), random_placement(medium_instance(seed), seed))
        for seed in range(24)
    ]
    assert all(predicted <= true * (1 + 1e-9) + 1e-9 for predicted, true in rises)
    assert np.median([predicted / true for predicted, true in rises if true > 1]) > 0.1
