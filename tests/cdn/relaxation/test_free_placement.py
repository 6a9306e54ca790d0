"""The prices of bandwidth when placement is free, against a linear programme and a MIP."""

import numpy as np
import pytest

import popray
from popray.cdn.initial.packing import pack
from popray.cdn.model.model import build_model
from popray.cdn.relaxation.free_placement import estimate_shortage
from popray.common.budget import Budget
from tests.cdn.cases import medium_instance, outage_instance, overloaded, small_instance
from tests.cdn.masters import free_placement, free_placement_bound
from tests.cdn.oracle import best_routing, optimum


def shortage_of(instance, budget=None):
    return estimate_shortage(build_model(instance), pack(instance), budget or Budget())


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_below_the_optimum(seed):
    for instance in (small_instance(seed), overloaded(small_instance(seed))):
        assert 0 < shortage_of(instance).bound <= optimum(instance) * (1 + 1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_nearly_reaches_the_best_routing_with_free_placement(seed):
    instance = overloaded(medium_instance(seed))
    best = best_routing(instance, free_placement(instance))
    unpriced, priced = (shortage_of(instance, budget).bound for budget in (Budget(deadline=0.0), Budget()))
    assert unpriced < priced <= best * (1 + 1e-7)
    assert priced > 0.9 * best


@pytest.mark.parametrize("factor", [0.3, 0.1])
def test_it_does_so_in_a_regional_outage_too(factor):
    instance = outage_instance("tight", "east", factor)
    assert 0.9 < shortage_of(instance).bound / free_placement_bound(instance) <= 1


def test_ample_bandwidth_has_no_price():
    shortage = shortage_of(popray.generate(12, seed=1, periods=8, bandwidth_factor=100))
    assert (shortage.severity, shortage.price.max()) == (0, 0)


def test_an_outage_raises_the_prices_in_its_region():
    instance = popray.generate(12, seed=1, periods=8, bandwidth_factor=0.05, bandwidth_region="east")
    is_east = instance.servers.longitude > np.median(instance.servers.longitude)
    price = shortage_of(instance).price
    assert np.median(price[is_east]) > 2 * np.median(price[~is_east])


def test_the_estimate_is_the_same_on_any_number_of_threads(monkeypatch):
    instance = overloaded(medium_instance(1), 0.15)
    whole = shortage_of(instance)
    monkeypatch.setattr("popray.cdn.relaxation.free_placement._REQUESTS_PER_GROUP", 1)
    one, three = (estimate_shortage(build_model(instance), pack(instance), Budget(), n) for n in (1, 3))
    assert whole.is_severe
    assert one.bound == three.bound == pytest.approx(whole.bound, rel=1e-3)
    assert (one.price == three.price).all()
    assert (one.late_slots == three.late_slots).all()
