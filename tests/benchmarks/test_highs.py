import math

import pytest

from benchmarks.highs.search import search
from popray.cdn.checker import check_plan
from popray.cdn.flow.router import route_placement
from popray.cdn.model.model import build_model
from popray.cdn.solution.master import plan_of
from tests.cdn.cases import medium_instance, priced_instance, small_instance
from tests.cdn.oracle import optimum


def searched(instance, most_arcs):
    """The events by kind, the last cost that was reported, and the checker's verdict on its placement."""
    reports = []
    search(instance, lambda *report: reports.append(report), math.inf, 0, most_arcs)
    event, held = [report for report in reports if report[1] is not None][-1]
    checked = check_plan(instance, plan_of(route_placement(build_model(instance), held)))
    assert checked.valid
    return {event["event"]: event for event, _ in reports}, event["cost"], checked.cost


@pytest.mark.parametrize("make", [small_instance, priced_instance], ids=["format 1", "format 2"])
@pytest.mark.parametrize("seed", range(8))
def test_the_full_model_has_the_oracles_optimum(seed, make):
    events, claimed, checked = searched(make(seed), 10**6)
    assert events["built"]["complete"]
    assert "solved" in events
    assert [claimed, checked] == pytest.approx([optimum(make(seed))] * 2, rel=1e-5)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_model_with_few_arcs_gains_on_its_start_and_claims_no_more_than_is_true(seed):
    events, claimed, checked = searched(medium_instance(seed), 1)
    assert not events["built"]["complete"]
    assert checked <= claimed * (1 + 1e-6) < events["start"]["cost"]
