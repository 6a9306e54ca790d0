"""The pools' bookkeeping, with no Ray behind them."""

import math
import pickle
import subprocess
import sys
from itertools import count
from queue import SimpleQueue

import pytest

from popray.errors import InputError, PoprayError, PoprayWarning
from popray.popmusic.pool import Job, Outcome
from popray.solving.settings import Settings
from popray.workers import open_pool
from popray.workers.messages import ActorsReady, BundleDone, BundleLost, GroupFailed
from popray.workers.ray_pool import RayPool


def invert(number):
    return Job(lambda value, *_: 1 / value, number, number=number)


class IdleGroup:
    def __init__(self, on_event):
        self.on_event, self.jobs, self.closed = on_event, [], False

    def submit(self, bundle):
        self.jobs.append([job.number for job in pickle.loads(bundle.jobs)])

    def close(self):
        self.closed = True


@pytest.fixture
def ray_pool():
    started = SimpleQueue()

    def start(on_event):
        started.put(group := IdleGroup(on_event))
        return group

    pool = RayPool(start)
    pool.start(0)
    return pool, started.get()


def test_one_worker_holds_one_job_and_reports_its_errors():
    with open_pool(1) as pool:
        pool.submit(invert(4))
        assert (pool.workers, pool.room) == (1, 0)
        assert [outcome.change for outcome in pool.collect(0)] == [0.25]
        pool.submit(invert(0))
        assert "ZeroDivisionError" in pool.collect(0)[0].error
        assert (pool.room, pool.collect(0)) == (1, [])


def test_one_worker_never_imports_ray():
    script = "import sys, popray.workers as r\nwith r.open_pool(1, patience=0): print('ray' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_no_workers_is_bad_input():
    with pytest.raises(InputError, match="at least 1"), open_pool(0):
        pass


def test_a_run_that_ends_within_its_patience_starts_no_actors():
    started = []
    pool = RayPool(started.append)
    pool.start(math.inf)
    pool.submit(invert(2))
    assert [outcome.change for outcome in pool.collect(1)] == [0.5]
    pool.close()
    assert started == []


def test_jobs_go_to_actors_only_while_there_are_some(ray_pool):
    pool, group = ray_pool
    group.on_event(ActorsReady(2))
    assert pool.collect(math.inf) == []
    assert (pool.workers, pool.room) == (2, 3)
    pool.submit(invert(1))
    assert (group.jobs, pool.room) == ([[1]], 2)
    group.on_event(BundleDone(1, pickle.dumps([Outcome(1, "actor", 1.0)])))
    group.on_event(ActorsReady(0))
    assert [outcome.worker for outcome in pool.collect(0)] == ["actor"]
    pool.submit(invert(2))
    assert [outcome.worker for outcome in pool.collect(0)] == ["driver"]


def test_a_failed_actor_group_loses_its_jobs_and_warns_once(ray_pool):
    pool, group = ray_pool
    group.on_event(ActorsReady(2))
    pool.collect(0)
    pool.submit(invert(1))
    for event in (GroupFailed("no sockets"), GroupFailed("stopped"), BundleDone(1, b"too late")):
        group.on_event(event)
    with pytest.warns(PoprayWarning, match="no sockets") as caught:
        assert [(outcome.number, outcome.lost) for outcome in pool.collect(0)] == [(1, True)]
    assert (len(caught), pool.workers, pool.room, group.closed) == (1, 1, 1, True)


def test_late_and_repeated_results_are_dropped(ray_pool):
    pool, group = ray_pool
    group.on_event(ActorsReady(2))
    pool.collect(0)
    pool.submit(invert(1))
    pool.submit(invert(2))
    done = BundleDone(2, pickle.dumps([Outcome(2, "actor", 1.0)]))
    for event in (BundleLost(1, "actor"), BundleDone(1, b"too late"), done, done, BundleLost(2, "actor")):
        group.on_event(event)
    assert [(outcome.number, outcome.lost) for outcome in pool.collect(0)] == [(1, True), (2, False)]
    assert pool.room == 3


def joined(wait=1e6):
    groups = []

    def start(on_event):
        on_event(ActorsReady(0))
        groups.append(IdleGroup(on_event))
        return groups[0]

    pool = RayPool(start, wait=wait)
    pool.join_cluster()
    return pool, groups[0]


def test_on_a_cluster_the_driver_works_only_after_a_wait_and_a_warning():
    pool, _ = joined()
    assert (pool.collect(0), pool.room) == ([], 0)
    pool, group = joined(wait=1e-9)
    with pytest.warns(PoprayWarning, match="this process works until"):
        pool.collect(0)
    pool.submit(invert(2))
    group.on_event(ActorsReady(1))
    assert [outcome.worker for outcome in pool.collect(0)] == ["driver"]
    pool.submit(invert(3))
    assert group.jobs == [[3]]


def test_a_cluster_on_which_no_worker_can_start_ends_the_run():
    pool, group = joined()
    group.on_event(GroupFailed("No module named 'numba'"))
    with pytest.raises(PoprayError, match=r"numba.*dependencies"):
        pool.collect(0)


def test_a_cluster_that_is_lost_later_leaves_the_run_to_the_driver():
    pool, group = joined()
    group.on_event(ActorsReady(1))
    pool.collect(0)
    pool.submit(invert(1))
    group.on_event(GroupFailed("the head is gone"))
    with pytest.warns(PoprayWarning, match="the head is gone"):
        assert [outcome.lost for outcome in pool.collect(0)] == [True]
    assert pool.room == 1


@pytest.mark.parametrize("address", ["", "head", "ray://head:10001", "http://me:secret@head:8265"])
def test_an_address_that_is_not_a_heads_is_refused_and_not_repeated(address):
    with pytest.raises(InputError, match="HOST:PORT") as caught:
        Settings(address=address)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(("seconds", "most"), [(0.0039, 10), (0.03, 1), (1e-9, 32)])
def test_short_jobs_travel_in_bundles_that_are_worth_the_trip(ray_pool, seconds, most):
    (pool, group), numbers, answered = ray_pool, count(1), 0
    group.on_event(ActorsReady(2))
    for _ in range(100):
        pool.collect(0)
        for bundle in group.jobs[answered : (answered := len(group.jobs))]:
            group.on_event(
                BundleDone(bundle[0], pickle.dumps([Outcome(n, "actor", seconds) for n in bundle]))
            )
        while pool.room:
            pool.submit(invert(next(numbers)))
    assert max(map(len, group.jobs)) == most
    pool.collect(0)
    while pool.room:
        pool.submit(invert(next(numbers)))
    pool.collect(0)
    group.on_event(BundleLost(group.jobs[-1][0], "actor"))
    assert [outcome.number for outcome in pool.collect(0) if outcome.lost] == group.jobs[-1]
