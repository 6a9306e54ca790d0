import pytest

from popray import PoprayWarning
from popray.popmusic.pool import Job, Outcome
from popray.runtime.handover_pool import HandoverPool
from popray.runtime.ray_pool import RayPool


class FakePool:
    """Its jobs end only while `is_ending` is set."""

    def __init__(self, name, workers):
        self.name, self.workers, self.running, self.is_ending, self.waits = name, workers, [], False, []

    @property
    def ready_actors(self):
        return self.workers

    @property
    def room(self):
        return self.workers - len(self.running)

    def submit(self, job):
        assert self.room > 0
        self.running.append(job)

    def collect(self, timeout):
        self.waits.append(timeout)
        ended, self.running = (self.running, []) if self.is_ending else ([], self.running)
        return [Outcome(job.number, self.name, 0.0) for job in ended]


def job(number):
    return Job(number, None, None, (0,), 1.0, 1.0)


def test_actors_take_over_the_places_that_the_threads_give_up():
    threads, actors = FakePool("thread", 2), FakePool("actor", 0)
    pool = HandoverPool(threads, actors)
    pool.submit(job(1))
    assert (pool.collect(5), pool.workers, pool.room) == ([], 2, 1)

    actors.workers = 3
    assert (pool.collect(5), pool.workers, pool.room) == ([], 3, 2)
    pool.submit(job(2))
    threads.is_ending = actors.is_ending = True
    assert [(one.number, one.worker) for one in pool.collect(5)] == [(1, "thread"), (2, "actor")]
    assert pool.room == 3


def fill(pool):
    while pool.room:
        pool.submit(job(0))


def test_threads_keep_the_places_that_have_no_actor():
    threads, actors = FakePool("thread", 8), FakePool("actor", 3)
    pool = HandoverPool(threads, actors)
    fill(pool)
    assert (pool.workers, len(threads.running), len(actors.running)) == (8, 5, 3)


def test_threads_keep_every_place_if_ray_cannot_start():
    def start_group(on_event):
        raise RuntimeError("no Ray here")

    threads, actors = FakePool("thread", 8), RayPool(start_group)
    pool = HandoverPool(threads, actors)
    actors.start(0)
    with pytest.warns(PoprayWarning, match="no Ray here"):
        pool.collect(60)
    fill(pool)
    assert (pool.workers, len(threads.running)) == (8, 8)


def test_neither_pools_results_wait_long_for_the_other():
    threads, actors = FakePool("thread", 2), FakePool("actor", 0)
    pool = HandoverPool(threads, actors)
    pool.submit(job(1))
    pool.collect(5)
    actors.workers = 2
    threads.is_ending = True
    pool.collect(5)
    pool.collect(5)
    assert (threads.waits, actors.waits) == ([5, 0.02], [0, 0, 5])
