import threading
import time
from contextlib import closing

import pytest

import popray
from popray.popmusic.pool import Job
from popray.runtime import BundlingPool
from popray.runtime.thread_pool import ThreadPool


def outcomes_of(optimiser, subproblem, jobs):
    outcomes = []
    with closing(ThreadPool(jobs)) as pool:
        for number in range(jobs):
            pool.submit(Job(number, optimiser, subproblem, (number,), 1.0, 60.0))
        assert pool.room == 0
        while len(outcomes) < jobs:
            outcomes += pool.collect(1.0)
        assert pool.room == jobs
    return sorted(outcomes, key=lambda outcome: outcome.number)


def test_jobs_run_at_once_and_each_on_its_own_copy():
    both, subproblem = threading.Barrier(2), []

    def optimiser(own, generator, budget):
        own.append("changed")
        both.wait(30)
        return own

    first, second = outcomes_of(optimiser, subproblem, 2)
    assert (first.change, second.change, subproblem) == (["changed"], ["changed"], [])
    assert first.worker != second.worker


def test_an_optimisers_exception_is_the_outcomes_error():
    (outcome,) = outcomes_of(lambda *_: 1 / 0, None, 1)
    assert "ZeroDivisionError" in outcome.error


@pytest.mark.parametrize("wrap", [lambda pool: pool, BundlingPool], ids=["alone", "in a bundle"])
def test_closing_ends_a_job_that_has_time_left(wrap):
    began, seconds_left = threading.Event(), []

    def optimiser(subproblem, generator, budget):
        began.set()
        while not budget.expired:
            time.sleep(0.01)
        seconds_left.append(budget.seconds_left)

    with closing(ThreadPool(1)) as pool:
        wrap(pool).submit(Job(1, optimiser, None, (1,), 1.0, 100.0))
        began.wait(30)
    assert seconds_left[0] > 0


def test_an_instance_of_one_subproblem_is_raced_in_threads():
    instance = popray.read_instance("tests/data/tiny-4")
    result = popray.solve(instance, workers=2, time_limit=600, max_subproblems=3)
    assert all("thread" in worker for worker in result.trace["worker"].to_pylist()[1:-1])
    assert result.subproblems == 3


@pytest.mark.parametrize("preset", [None, "paper"])
def test_a_search_begins_in_threads_with_the_plan_of_one_worker(preset, monkeypatch):
    monkeypatch.setattr("popray.run.context._SECONDS_BEFORE_RAY", 600)
    instance = popray.generate(16, seed=1, periods=4, contents=6, requests_per_server=15, family="tight")
    settings = {"preset": preset, "deterministic": True, "max_subproblems": 4}
    alone, threaded = (popray.solve(instance, workers=workers, **settings) for workers in (1, 2))
    assert all("thread" in worker for worker in threaded.trace["worker"].to_pylist()[1:-1])
    assert (threaded.placement, threaded.cost) == (alone.placement, alone.cost)


def test_a_users_optimiser_is_not_run_in_threads(monkeypatch):
    monkeypatch.setattr("popray.run.context._SECONDS_BEFORE_RAY", 600)
    threads = set()

    def optimiser(*_):
        threads.add(threading.current_thread())

    popray.solve(popray.generate(20, periods=3), workers=2, optimiser=optimiser, max_subproblems=4)
    assert threads == {threading.current_thread()}
