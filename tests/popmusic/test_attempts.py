"""Rival attempts at a subproblem, repairs of a refused change, and the jobs of a phase."""

import pytest

from popray.errors import PoprayError
from popray.popmusic.attempts import run_all
from popray.popmusic.pool import Job, Outcome
from tests.popmusic.toy import Ring, ShuffledPool, driver_for


class Scripted(ShuffledPool):
    """Ends the oldest job with the next of the `endings`."""

    def __init__(self, *endings):
        super().__init__(len(endings))
        self.endings = list(endings)

    def collect(self, timeout):
        return [Outcome(self.running.pop(0).number, "toy", 1.0, **(self.endings or [{}]).pop(0))]


class Greedy(Ring):
    def merge(self, gain):
        self.cost -= gain
        return gain


def race(*endings):
    driver, pool = driver_for(Greedy(3), rank=float, max_subproblems=1), Scripted(*endings)
    driver.run(pool)
    return driver.trace.table()["event"].to_pylist()[1:], 1000 - driver.problem.cost, pool.submitted


def test_idle_workers_try_the_same_subproblem_with_other_seeds_and_the_best_change_wins():
    events, gain, jobs = race({"change": 1}, {"change": 5}, {}, {"change": 2})
    assert (events, gain) == (["gain"], 5)
    assert (len({tuple(job.subproblem) for job in jobs}), len({job.random_seed for job in jobs})) == (1, 4)


@pytest.mark.parametrize(
    ("endings", "events"),
    [
        (({"lost": True}, {}), ["none"]),
        (({"lost": True}, {"lost": True}), ["lost", "none"]),
        (({"change": 3}, {"error": "a fault"}), ["error", "none"]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*tried again")
def test_a_subproblem_is_lost_only_if_every_attempt_is_and_no_error_is_hidden(endings, events):
    assert race(*endings)[0] == events


def test_busy_workers_and_older_jobs_are_not_raced():
    driver_for(Ring(30), size=1, rank=len).run(pool := ShuffledPool(2))
    assert len(pool.submitted) == 30


@pytest.mark.parametrize("in_batches", [False, True])
@pytest.mark.parametrize(("refusals", "cost", "conflicts"), [(1, 999, 0), (2, 1000, 1)])
def test_a_refused_change_is_repaired_once_by_a_worker(in_batches, refusals, cost, conflicts):
    def mend(parts, *_):
        return parts

    ring, pool = Ring(9, {4: 1}, {4: refusals}), ShuffledPool(3)
    driver = driver_for(ring, strict=True, in_batches=in_batches, repair=lambda change: (mend, change))
    assert driver.run(pool) == "converged"
    assert (ring.cost, driver.counts.conflicts) == (cost, conflicts)
    assert [job.subproblem for job in pool.submitted if job.optimiser is mend] == [[4, 5, 3]]
    assert driver.counts.subproblems == len(pool.submitted) - 1


def test_a_phase_gives_its_outputs_in_order_though_workers_die():
    def job_for(number):
        return Job(lambda divisor, *_: 12 // divisor, number)

    assert run_all(ShuffledPool(3, lose={1, 4}), [1, 2, 3, 4], job_for, "It") == [12, 6, 4, 3]
    with pytest.raises(PoprayError, match=r"(?s)It failed 3 times.*ZeroDivisionError"):
        run_all(ShuffledPool(3), [1, 0], job_for, "It")
