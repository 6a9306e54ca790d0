"""The first plan when bandwidth is short."""

import pytest

import popray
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
