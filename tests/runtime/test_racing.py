from operator import attrgetter
from types import SimpleNamespace

import pytest

from popray.popmusic.pool import Job, Outcome
from popray.runtime import RacingPool


class ScriptedPool:
    """Ends one job at each `collect`, the oldest first, with the next of `endings`."""

    def __init__(self, workers, *endings):
        self.workers, self.running, self.submitted, self._endings = workers, [], [], list(endings)

    @property
    def room(self):
        return self.workers + 1 - len(self.running)

    def submit(self, job):
        self.running.append(job)
        self.submitted.append(job)

    def collect(self, timeout):
        return [Outcome(self.running.pop(0).number, "toy", 1.0, **self._endings.pop(0))]


def job(number):
    return Job(number, None, f"subproblem {number}", (7, number), 1.0, 1.0)


def gaining(gain):
    return {"change": SimpleNamespace(gain=gain)}


def race(*endings):
    inner = ScriptedPool(len(endings), *endings)
    pool = RacingPool(inner, attrgetter("gain"))
    pool.submit(job(42))
    *early, [outcome] = [pool.collect(0) for _ in endings]
    assert not any(early)
    assert outcome.number == 42
    return outcome, inner.submitted


def test_idle_workers_try_the_same_subproblem_with_other_seeds_and_the_best_change_wins():
    outcome, attempts = race(gaining(1), gaining(5), {}, gaining(2))
    assert outcome.change.gain == 5
    assert {attempt.subproblem for attempt in attempts} == {"subproblem 42"}
    assert len({attempt.random_seed for attempt in attempts}) == 4


@pytest.mark.parametrize(
    ("endings", "lost", "error"),
    [
        (({"lost": True}, {}), False, None),
        (({"lost": True}, {"lost": True}), True, None),
        ((gaining(3), {"error": "a fault"}), False, "a fault"),
    ],
)
def test_a_job_is_lost_only_if_every_attempt_is_and_no_error_is_hidden(endings, lost, error):
    outcome, _ = race(*endings)
    assert (outcome.lost, outcome.error) == (lost, error)


def test_busy_workers_and_older_jobs_are_not_raced():
    inner = ScriptedPool(2, {}, {})
    pool = RacingPool(inner, attrgetter("gain"))
    pool.submit(job(8))
    pool.submit(job(9))
    assert [outcome.number for _ in range(2) for outcome in pool.collect(0)] == [8, 9]
    assert len(inner.submitted) == 2
