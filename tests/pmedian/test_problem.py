from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import eye_array, hstack, kron
from scipy.spatial.distance import cdist

import popray
from popray import PMedian
from popray.pmedian.optimiser import Annealing, MedianChange

SCATTER = popray.Budget(deadline=0.0)  # leaves the first solution as it was drawn


def points(count, seed=0):
    return np.random.default_rng(seed).uniform(0, 80, (count, 2))


def matrix(pairs, distance):
    if distance == "sphere":
        (a, b), (c, d) = np.radians(pairs).T[:, :, None], np.radians(pairs).T[:, None, :]
        half = np.sin((a - c) / 2) ** 2 + np.cos(a) * np.cos(c) * np.sin((b - d) / 2) ** 2
        return 2 * 6371 * np.arcsin(np.sqrt(half))
    return np.floor(cdist(pairs, pairs)) if distance == "floored" else cdist(pairs, pairs)


@pytest.mark.parametrize("distance", ["planar", "floored", "sphere"])
@pytest.mark.parametrize("p", [1, 2, 4, 12, 13])
def test_small_cases_reach_the_optimum_of_trying_every_choice(distance, p):
    pairs, weights = points(13, p), np.random.default_rng(p).integers(0, 5, 13)
    pairs[1] = pairs[0]
    costs = matrix(pairs, distance) * weights
    problem = PMedian(pairs, p, weights=weights, distance=distance)
    result = popray.optimise(problem, workers=1)
    assert result.cost == pytest.approx(
        min(costs[list(c)].min(axis=0).sum() for c in combinations(range(13), p))
    )
    assert len(set(problem.medians)) == p
    assert result.cost == pytest.approx(costs[problem.medians].min(axis=0).sum())


def test_subproblems_alone_come_close_to_a_mips_optimum():
    n, p, pairs = 150, 30, points(150)
    nothing = np.zeros((n, n))
    rules = [
        LinearConstraint(hstack([kron(eye_array(n), np.ones((1, n))), nothing]), 1, 1),
        LinearConstraint(hstack([eye_array(n * n), -kron(np.ones((n, 1)), eye_array(n))]), ub=0),
        LinearConstraint(np.append(nothing, np.ones(n)), p, p),
    ]
    optimum = milp(
        np.append(cdist(pairs, pairs), np.zeros(n)), constraints=rules, integrality=rules[2].A[0]
    ).fun
    result = popray.optimise(PMedian(pairs, p, budget=SCATTER), workers=1, r=15)
    assert result.start_cost > 1.1 * optimum
    assert optimum * (1 - 1e-4) <= result.cost <= 1.005 * optimum


def test_any_change_is_priced_exactly_or_refused():
    pairs, generator, gains = points(300), np.random.default_rng(1), []
    problem, costs = PMedian(pairs, 20, budget=SCATTER), cdist(pairs, pairs)
    for _ in range(200):
        gains.append(problem.merge(MedianChange(*(generator.choice(n, 2, replace=False) for n in (20, 300)))))
        assert problem.cost == pytest.approx(costs[problem.medians].min(axis=0).sum(), 1e-12)
        assert len(set(problem.medians)) == 20
    assert 0 < np.count_nonzero(gains) < 100


def test_with_too_many_arcs_a_sample_of_the_sites_still_gains():
    problem = PMedian(points(2000), 3, budget=SCATTER)
    arcs, _ = problem.extract([0, 1, 2]).costs(40_000, np.random.default_rng(0))
    assert len(arcs.by_client.cost) < 50_000
    result = popray.optimise(problem, workers=1, optimiser=Annealing(max_arcs=40_000))
    assert result.cost < 1.01 * PMedian(points(2000), 3).cost < result.start_cost


def test_points_that_are_all_one_cost_nothing():
    assert popray.optimise(PMedian(np.ones((9, 2)), 4), workers=1).cost == 0


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"p": 0}, "from 1 to 3"),
        ({"p": 4}, "from 1 to 3"),
        ({"points": [(0, np.nan)] * 3}, "finite"),
        ({"weights": [1, -1, 1]}, "0 or more"),
        ({"distance": "sphere", "points": [(100, 0)] * 3}, "latitude first"),
        ({"distance": "taxi"}, "'planar'"),
    ],
)
def test_bad_arguments_are_named(given, words):
    with pytest.raises(popray.InputError, match=words):
        PMedian(**{"points": points(3), "p": 1} | given)
