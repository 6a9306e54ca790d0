from collections import Counter

import pytest

from popray.errors import PoprayError
from popray.popmusic.driver import Driver
from popray.popmusic.pool import Outcome
from tests.popmusic.toy import Ring, ShuffledPool, driver_for


def as_published(problem, queue, size):
    """POPMUSIC with a FIFO queue, one subproblem at a time."""
    while queue:
        seed, *others = parts = problem.extract(problem.nearest(queue.pop(0), size))
        if problem.optimiser(parts, None, None) is not None:
            problem.merge(parts)
            queue += [part for part in (*others, seed) if part not in queue]
    return problem.extracted


class OldestFirst(ShuffledPool):
    def choose(self):
        return 0


@pytest.mark.parametrize("random_seed", range(5))
def test_one_worker_takes_seeds_in_the_published_order(random_seed):
    gains = {0: 2, 4: 1, 5: 3, 9: 1}
    driver = driver_for(Ring(12, gains), random_seed=random_seed)
    expected = as_published(Ring(12, gains), list(driver.seeds), 3)
    assert driver.run(ShuffledPool()) == "converged"
    assert driver.problem.extracted == expected


def test_a_gain_puts_its_parts_back_with_the_seed_last():
    driver = driver_for(Ring(10))
    *order, last = driver.seeds
    driver.problem.gains[last] = 1
    driver.run(ShuffledPool())
    assert driver.problem.seeds == [*order, last, (last + 1) % 10, (last - 1) % 10, last]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("strict", [False, True])
def test_no_part_is_in_two_subproblems_and_no_gain_is_missed(seed, strict):
    problem, pool = Ring(17, {part: part % 3 for part in range(17)}), ShuffledPool(4, seed)
    assert driver_for(problem, size=4, strict=strict, random_seed=seed).run(pool) == "converged"
    assert max(map(len, pool.waits)) > 1
    for running in pool.waits:
        assert max(Counter(part for parts in running for part in parts).values()) == 1
    assert problem.cost == 1000 - 16
    assert not strict or all(parts == problem.nearest(parts[0], 4) for parts in problem.extracted)


def test_a_free_worker_gets_work_while_another_is_stuck():
    class FirstIsSlow(ShuffledPool):
        def choose(self):
            return -1

    pool = FirstIsSlow(2)
    driver_for(Ring(30), size=1).run(pool)
    assert [len(running) for running in pool.waits] == [2] * 29 + [1]
    assert all(running[0] is pool.submitted[0].subproblem for running in pool.waits)


def test_a_result_that_lost_a_race_is_tried_again():
    driver = driver_for(Ring(2, {0: 1, 1: 1}), size=1)
    _, second = driver.seeds
    driver.problem.conflicts[second] = 1
    driver.run(OldestFirst(2))
    assert (driver.counts.conflicts, driver.problem.cost) == (1, 998)


def test_a_result_that_fails_on_an_unmoved_master_is_not_tried_for_ever():
    driver = driver_for(Ring(5, {2: 1}, conflicts={2: 10**9}))
    assert driver.run(ShuffledPool()) == "converged"
    assert (driver.counts.subproblems, driver.counts.conflicts) == (5, 1)


def test_the_seed_of_a_lost_job_is_tried_again():
    driver = driver_for(Ring(6))
    order = list(driver.seeds)
    driver.run(ShuffledPool(lose={1}))
    assert driver.problem.seeds == [order[0], *order]
    assert (driver.counts.subproblems, driver.counts.lost) == (6, 1)


def test_a_subproblem_that_always_raises_ends_the_run_with_its_error():
    class Raising(ShuffledPool):
        def collect(self, timeout):
            return [Outcome(self.running.pop().number, "toy", 0.0, error="ZeroDivisionError")]

    with pytest.raises(PoprayError, match="ZeroDivisionError"):
        driver_for(Ring(4)).run(Raising())


def test_a_second_answer_is_ignored():
    class Echoing(ShuffledPool):
        def collect(self, timeout):
            return 2 * super().collect(timeout)

    driver = driver_for(Ring(6, {3: 1}))
    driver.run(Echoing(2))
    assert driver.problem.cost == 999


@pytest.mark.parametrize("limit", [0, 1, 7])
def test_no_more_subproblems_are_started_than_the_limit(limit):
    driver, pool = driver_for(Ring(40), max_subproblems=limit), ShuffledPool(4)
    assert driver.run(pool) == "max_subproblems"
    assert driver.counts.subproblems == len(pool.submitted) == limit


def test_no_job_starts_after_the_time_limit(monkeypatch):
    pool = ShuffledPool()
    monkeypatch.setattr(Driver, "seconds", property(lambda driver: len(pool.waits)))  # a second a job
    assert driver_for(Ring(40), time_limit=3).run(pool) == "time_limit"
    assert [job.seconds for job in pool.submitted] == [3, 2, 1]


def test_a_watcher_can_stop_the_run():
    driver = driver_for(Ring(8, dict.fromkeys(range(8), 9)), lambda progress: progress.cost <= 997)
    assert driver.run(ShuffledPool(2)) == "callback"
    assert driver.problem.cost == 997


def test_with_refill_queue_an_empty_queue_is_filled_again():
    driver = driver_for(Ring(5), refill_queue=True, max_subproblems=15)
    assert driver.run(ShuffledPool()) == "max_subproblems"
    assert Counter(driver.problem.seeds[:5]) == dict.fromkeys(range(5), 1)
    assert len(driver.problem.seeds) == 15
    assert driver.counts.round >= 2


def test_a_problem_without_parts_has_converged():
    assert driver_for(Ring(0), refill_queue=True).run(ShuffledPool()) == "converged"


def test_each_job_has_its_own_random_seed():
    pool = ShuffledPool(3)
    driver_for(Ring(9, {1: 4})).run(pool)
    assert len({job.random_seed for job in pool.submitted}) == len(pool.submitted)
