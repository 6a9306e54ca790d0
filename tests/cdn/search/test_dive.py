"""The dive's placements and changes, against the checker and a MIP."""

import pickle
import random

import numpy as np
import pytest

from popray.cdn.search.dive import Dive, dive
from popray.cdn.subproblem.extract import MANY_ARCS
from popray.common.budget import Budget
from popray.common.team import team_of
from tests.cdn.cases import medium_instance, overloaded, small_instance
from tests.cdn.masters import assert_sound, random_placement, routed_problem, snapshot
from tests.cdn.oracle import optimum


def poor_problem(instance, seed):
    return routed_problem(instance, random_placement(instance, seed))


def whole(problem):
    return problem.extract(range(problem.parts), MANY_ARCS)


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("factor", [1.0, 0.15], ids=["usual", "overloaded"])
@pytest.mark.parametrize("seed", range(8))
def test_a_change_merges_into_a_valid_plan_at_the_checkers_cost(seed, factor):
    instance, rng = overloaded(medium_instance(seed), factor), random.Random(seed)
    problem = poor_problem(instance, seed)
    start = problem.cost
    for size in (1, 2, 4, 20):
        subproblem = problem.extract(problem.nearest(rng.randrange(problem.parts), size), MANY_ARCS)
        if (change := Dive(60)(subproblem, np.random.default_rng(seed), Budget())) is not None:
            gain = problem.merge(change)
            assert_sound(instance, problem)
            if instance.costs.copy_per_ms == 0:  # else a subproblem sees only the copies made near it
                assert gain == pytest.approx(change.gain, rel=1e-6, abs=1e-8 * start)
    assert problem.cost < start


@pytest.mark.usefixtures("variant")
@pytest.mark.parametrize("threads", [2, 3, 50])
def test_a_dive_ends_alike_on_any_number_of_threads(threads):
    subproblem = whole(poor_problem(overloaded(medium_instance(1), 0.15), 1))
    alone = dive(subproblem, np.random.default_rng(1), 40, Budget())
    with team_of(threads) as team:
        shared = dive(subproblem, np.random.default_rng(1), 40, Budget(), team)
    assert (alone != subproblem.held).any()
    assert (shared == alone).all()


@pytest.mark.usefixtures("variant")
def test_even_an_unsettled_dive_keeps_the_rules_on_placement():
    placed = 0
    for seed in range(16):
        subproblem = whole(poor_problem(medium_instance(seed), seed))
        for steps in (1, 4, 20):
            if (held := dive(subproblem, np.random.default_rng(seed), steps, Budget())) is not None:
                assert (held == subproblem.held)[subproblem.pinned].all()
                assert subproblem.has_enough_replicas(held)
                assert subproblem.fits_disks(held)
                placed += (held != subproblem.held).any()
    assert placed > 24


def test_one_dive_usually_takes_a_poor_plan_to_near_the_optimum():
    before, after = [], []
    for seed in range(12):
        instance = small_instance(seed)
        problem = poor_problem(instance, seed)
        before.append(problem.cost / optimum(instance))
        if (change := Dive()(whole(problem), np.random.default_rng(seed), Budget())) is not None:
            problem.merge(change)
        after.append(problem.cost / optimum(instance))
    assert np.median(after) < 1.001 < 1.05 < np.median(before)


def test_a_dive_leaves_its_subproblem_alone_and_repeats_itself_on_a_copy():
    problem = poor_problem(medium_instance(1), 1)
    subproblem = whole(problem)
    before, shipped = snapshot(subproblem), pickle.loads(pickle.dumps(subproblem))
    change, again = (Dive()(one, np.random.default_rng(0), Budget()) for one in (subproblem, shipped))
    assert snapshot(again) == snapshot(change)
    assert snapshot(subproblem) == before
    assert problem.merge(change) == pytest.approx(change.gain, rel=1e-6)


def test_with_no_time_there_is_no_change():
    subproblem = whole(poor_problem(medium_instance(1), 1))
    assert Dive()(subproblem, np.random.default_rng(0), Budget(deadline=0.0)) is None
