"""Masters to start from, and ways to look at them."""

import numpy as np
import pytest

from popray.cdn.bound.ascent import Ascent
from popray.cdn.checker import check_plan
from popray.cdn.flow.router import route_placement
from popray.cdn.initial.packing import pack
from popray.cdn.model.crew import Crew
from popray.cdn.model.model import build_model
from popray.cdn.problem import DeliveryProblem
from popray.cdn.search.ilsam.optimiser import Ilsam
from popray.cdn.solution.master import plan_of
from popray.common.budget import Budget


def random_placement(instance, seed, density=0.3):
    """Valid, and poor. [content, period, server]."""
    shape = len(instance.contents), instance.periods, len(instance.servers)
    return pack(instance, np.random.default_rng(seed).random(shape) < density)


def free_placement(instance):
    """Every content on every server, except in its first period. It ignores the disks."""
    held, contents = pack(instance), instance.contents
    for content, (first, last) in enumerate(zip(contents.first_period, contents.last_period, strict=True)):
        held[content, first + 1 : last + 1] = True
    return held


def free_placement_bound(instance):
    """The least cost if replicas were free. By exact routing, which is faster than the oracle."""
    master = route_placement(Crew(build_model(instance)), free_placement(instance))
    terms = check_plan(instance, plan_of(master)).terms
    return terms["delivery"] + terms["backlog"] + terms.get("egress", 0)


def routed_problem(instance, held, closed=False):
    model = build_model(instance)
    return DeliveryProblem(model, route_placement(Crew(model), held), Ilsam(), closed=closed)


def optimise(problem, subproblem, seed=0):
    return problem.optimiser(subproblem, np.random.default_rng(seed), Budget())


def merge_or_repair(problem, change):
    """As the driver does."""
    if not (gain := problem.merge(change)):
        repair, extraction = problem.repair(change)
        gain = problem.merge(repair(problem.shared.read(extraction), None, Budget()))
    return gain


def assert_sound(instance, problem):
    checked = check_plan(instance, plan_of(problem.master))
    assert checked.violations == []
    assert problem.cost == pytest.approx(checked.cost, rel=1e-8, abs=1e-5)


def routing_cost(instance, master):
    """The delivery and backlog cost of a master, which must be valid and rightly priced."""
    checked = check_plan(instance, plan_of(master))
    assert checked.valid
    assert master.cost[0] == pytest.approx(checked.cost, rel=1e-9)
    return checked.terms["delivery"] + checked.terms["backlog"] + checked.terms.get("egress", 0)


def snapshot(value):
    """Nested tuples of arrays, as lists that compare by value."""
    if isinstance(value, tuple):
        return [snapshot(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def bound_after(instance, looks):
    """The bound when it is stopped at this look at the clock, wherever that is."""
    left = iter(range(looks))

    class CountedBudget(Budget):
        expired = property(lambda _: next(left, None) is None)

    climb = Ascent(instance, CountedBudget())
    climb.run()
    return climb.value
