"""The first plan when bandwidth is short, and when it is built in regions."""

from dataclasses import replace

import numpy as np
import pytest

import popray
from popray.cdn.initial import construction
from popray.cdn.initial.packing import pack
from popray.cdn.model.crew import Crew
from popray.cdn.model.model import build_model
from popray.common.budget import Budget
from tests.cdn.cases import outage_instance
from tests.cdn.masters import free_placement_bound


@pytest.mark.parametrize(
    ("family", "region", "factor"), [("tight", "east", 0.3), ("tight", "west", 0.1), ("flash", "east", 0.1)]
)
def test_the_first_plan_in_a_regional_outage_is_near_the_bound_with_free_placement(family, region, factor):
    instance = outage_instance(family, region, factor)
    result = popray.solve(instance, workers=1, max_subproblems=0)
    assert popray.check(instance, result.plan).valid
    assert 1 <= result.cost / free_placement_bound(instance) < 1.05


def test_the_first_plan_of_a_catalogue_that_is_short_of_bandwidth_is_near_the_searchs_last():
    instance = popray.generate(
        12,
        seed=1,
        family="catalogue",
        contents=600,
        periods=6,
        requests_per_server=3000,
        bandwidth_factor=0.5,
    )
    result = popray.solve(instance, workers=1, max_subproblems=12)
    assert result.start_cost < 1.04 * result.cost


def test_regions_that_are_built_side_by_side_do_not_both_drop_the_last_replicas(monkeypatch):
    instance = popray.generate(40, seed=1, periods=6, requests_per_server=1, prices=True, latency="static")
    instance = replace(instance, requests=replace(instance.requests, count=0 * instance.requests.count))
    model = build_model(instance)
    everywhere = pack(instance, np.ones((len(model.contents), 6, 40), bool))
    monkeypatch.setattr(construction, "_REGION", 10)
    built = construction.Construction(Crew(model), everywhere, np.random.default_rng(0))
    built.draft(Budget())
    assert built.held.sum() < everywhere.sum()
    assert (built.held.any(axis=2) == everywhere.any(axis=2)).all()
