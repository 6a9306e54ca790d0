"""Masters to start from, and ways to look at them."""

import numpy as np
import pytest

from popray.cdn.checker import check_plan
from popray.cdn.flow.router import route_placement
from popray.cdn.initial.packing import pack
from popray.cdn.model.model import build_model
from popray.cdn.problem import DeliveryProblem
from popray.cdn.search.ilsam.optimiser import Ilsam
from popray.cdn.solution.master import plan_of
from popray.common.budget import Budget


def random_placement(instance, seed, density=0.3):
    """Valid, and poor. [content, period, server]."""
    shape = len(instance.contents), instance.periods, len(instance.servers)
    return pack(instance, np.random.default_rng(seed).random(shape) < density)


def routed_problem(instance, held, closed=False):
    model = build_model(instance)
    return DeliveryProblem(model, route_placement(model, held), Ilsam(), closed=closed)


def optimise(problem, subproblem, seed=0):
    return problem.optimiser(subproblem, np.random.default_rng(seed), Budget())


def assert_sound(instance, problem):
    checked = check_plan(instance, plan_of(problem.master))
    assert checked.violations == []
    assert problem.cost == pytest.approx(checked.cost, rel=1e-8, abs=1e-5)


def snapshot(value):
    """Nested tuples of arrays, as lists that compare by value."""
    if isinstance(value, tuple):
        return [snapshot(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
