import math
from dataclasses import replace

import pytest

from popray.popmusic.pool import Job
from popray.runtime import BundlingPool
from tests.popmusic.toy import Ring, ShuffledPool, driver_for


class Timed(ShuffledPool):
    """Says that every job took `seconds`."""

    seconds = 0.004

    def collect(self, timeout):
        (bundle,) = super().collect(timeout)
        return [
            bundle
            if bundle.lost
            else replace(bundle, change=[replace(one, seconds=self.seconds) for one in bundle.change])
        ]


def sizes(pool):
    return [len(bundle.subproblem) for bundle in pool.submitted]


@pytest.mark.parametrize(("seconds", "most"), [(0.0039, 10), (0.03, 1), (1e-9, 32)])
def test_jobs_travel_in_bundles_that_are_worth_the_trip(seconds, most):
    pool, problem = Timed(2), Ring(2000, dict.fromkeys(range(0, 2000, 50), 1))
    problem.nearest = lambda seed, count: [(seed + step) % 2000 for step in range(count)]
    pool.seconds = seconds
    assert driver_for(problem).run(BundlingPool(pool)) == "converged"
    assert (max(sizes(pool)), problem.cost) == (most, 960)


def test_a_lost_bundle_loses_no_gain():
    pool, problem = Timed(2, lose={40, 41}), Ring(150, dict.fromkeys(range(150), 1))
    driver = driver_for(problem)
    driver.run(BundlingPool(pool))
    assert (problem.cost, driver.counts.lost) == (850, sum(sizes(pool)[39:41]))
    assert driver.counts.lost > 2


def test_a_few_short_jobs_are_spread_over_the_workers_and_one_error_stays_its_own():
    pool = BundlingPool(inner := Timed(3))
    for number in range(60):
        pool.submit(Job(number, lambda *_: 1, None, (0,), 1.0, math.inf))
        pool.collect(0)
    for number in range(6):
        pool.submit(Job(number, lambda divisor, *_: 1 / divisor, number, (0,), 1.0, math.inf))
    outcomes = [outcome for _ in range(3) for outcome in pool.collect(0)]
    assert sizes(inner)[-3:] == [2, 2, 2]
    assert {outcome.number: outcome.error is None for outcome in outcomes} == {n: n > 0 for n in range(6)}
