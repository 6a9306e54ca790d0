"""The Lagrangian function at arbitrary multipliers, against the optimum of a MIP."""

import numpy as np
import pytest

from popray.cdn.bound.whole_instance import Listing, relax_instance, relaxed_servers
from popray.cdn.model.model import build_model
from popray.cdn.relaxation.subgradient import ascend
from popray.common.budget import Budget
from tests.cdn.cases import overloaded, small_instance
from tests.cdn.oracle import optimum

pytestmark = [
    pytest.mark.usefixtures("variant"),
    pytest.mark.parametrize("seed", range(8)),
    pytest.mark.parametrize(
        "make", [small_instance, lambda seed: overloaded(small_instance(seed))], ids=["usual", "overloaded"]
    ),
]


def relax(instance, generator):
    """The function and its multipliers' ranges. Each request lists a random number of servers and periods."""
    model = build_model(instance)
    servers, late_slots = generator.integers([[1], [0]], 4, (2, len(model.requests)), np.int32)
    lagrangian, _ = relax_instance(
        model, relaxed_servers(instance, model), Listing(servers, late_slots), Budget()
    )

    def evaluate(point, subgradient):
        return lagrangian.evaluate(lagrangian.by_rule(point), lagrangian.by_rule(subgradient))

    return evaluate, lagrangian.ranges


def test_no_multipliers_give_more_than_the_optimum(make, seed):
    """Most multipliers give far less, so these are drawn around good ones, at several distances."""
    instance, generator = make(seed), np.random.default_rng(seed)
    evaluate, ranges = relax(instance, generator)
    good, _ = ascend(evaluate, ranges["low"].copy(), ranges, 300, 0.5, 0.005, Budget())
    spread = np.repeat([0.0, 0.001, 0.03, 1.0], 10)[:, None]
    points = ranges["low"] + (good - ranges["low"]) * generator.lognormal(0, spread, (40, len(ranges)))
    best = max(evaluate(point, np.empty(len(ranges))) for point in np.minimum(points, ranges["high"]))
    assert 0 < best <= optimum(instance) * (1 + 1e-7)


def test_each_slope_is_a_plane_above_all_other_values(make, seed):
    """It would not be if a request or a server chose less than its best, which would overstate the bound."""
    generator = np.random.default_rng(seed)
    evaluate, ranges = relax(make(seed), generator)
    centre = ranges["unit"] * generator.lognormal(1, 2, len(ranges))
    points = np.minimum(
        ranges["low"] + centre * generator.lognormal(0, 0.1, (60, len(ranges))), ranges["high"]
    )
    subgradients = np.empty_like(points)
    values = np.array(list(map(evaluate, points, subgradients)))
    for point, subgradient, value in zip(points, subgradients, values, strict=True):
        assert (values <= value + (points - point) @ subgradient + 1e-6 * np.abs(values).max()).all()
