"""A price that is set in `costs.py` alone reaches the search, the merge and the bound."""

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
from popray.cdn.problem import DeliveryProblem
from popray.cdn.search.ilsam.optimiser import Ilsam
from popray.common.budget import Budget
from tests.cdn.masters import optimise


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
