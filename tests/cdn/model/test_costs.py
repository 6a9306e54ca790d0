"""The prices that the search, the merge and the bound work with."""

import numpy as np
import pytest

import popray
from popray.cdn.bound.ascent import Ascent
from popray.cdn.flow.router import route_placement
from popray.cdn.initial.construction import Construction
from popray.cdn.initial.packing import pack
from popray.cdn.model import model as model_module
from popray.cdn.model.costs import replica_prices
from popray.cdn.model.crew import Crew
from popray.cdn.model.plan import Deliveries
from popray.cdn.problem import DeliveryProblem
from popray.cdn.search.ilsam.optimiser import Ilsam
from popray.cdn.solution.master import build_master
from popray.common.budget import Budget
from tests.cdn.masters import optimise
from tests.io.worked import PRICED, write_worked


@pytest.fixture
def instance(monkeypatch):
    """Holding 100 MB costs 200 a period. Lisbon saves 1,000 by a replica in period 1, and 100 in period 2."""
    monkeypatch.setattr(
        model_module, "replica_prices", lambda given: replica_prices(given)._replace(holding=np.full(2, 2.0))
    )
    return popray.make_instance(
        periods=3,
        servers={"server": ["rio", "lisbon"], "disk_mb": [100, 100], "bandwidth_mbps": [800, 800]},
        contents={"content": ["film"], "size_mb": [100], "origin": ["rio"], "keep_origin": [True]},
        requests={
            "content": ["film", "film"],
            "site": ["lisbon", "lisbon"],
            "period": [1, 2],
            "max_rate_mbps": [40, 40],
            "count": [10, 1],
        },
        latency={"source": ["rio"], "target": ["lisbon"], "rtt_ms": [100]},
    )


OPTIMUM = 3 * 200 + 100 + 200 + 100  # rio's replica; the copy, and one period in lisbon; the last request


def test_a_first_plan_weighs_the_price_of_holding(instance):
    model, packed = model_module.build_model(instance), pack(instance)
    construction = Construction(Crew(model), packed, np.random.default_rng(0))
    construction.draft(Budget())
    held = construction.held
    assert held[0, :, 1].tolist() == [False, True, False]
    assert route_placement(Crew(model), held).cost[0] == pytest.approx(OPTIMUM)


def test_the_search_and_the_merge_agree_on_the_price_of_holding(instance):
    model = model_module.build_model(instance)
    problem = DeliveryProblem(
        model, route_placement(Crew(model), np.array([[[1, 0], [1, 1], [1, 1]]], bool)), Ilsam()
    )
    change = optimise(problem, problem.extract([0, 1]))
    assert (change.gain, problem.merge(change), problem.cost) == pytest.approx((100, 100, OPTIMUM))


def test_the_bound_includes_the_price_of_holding(instance):
    ascent = Ascent(instance, Budget())
    ascent.run()
    assert 0.999 * OPTIMUM < ascent.value <= OPTIMUM


def test_the_search_prices_the_worked_example_as_its_arithmetic_does(tmp_path):
    model = model_module.build_model(popray.read_instance(write_worked(tmp_path, *PRICED)))
    held = np.zeros((2, 4, 3), bool)
    held[0, :, 0] = held[0, 1, 1] = held[1, 1:, 0] = held[1, 2:, 1] = True
    request, server, period = np.int32([[0, 0, 1, 1, 1], [0, 1, 1, 1, 0], [0, 1, 2, 3, 3]])
    deliveries = Deliveries(request, server, period, np.array([0.5, 0.5, 0.5, 0.25, 0.25]))
    assert build_master(model, held, deliveries).cost[0] == pytest.approx(1435)
