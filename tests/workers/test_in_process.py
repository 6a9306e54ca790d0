import os
import threading
import time
from contextlib import closing

import pytest

import popray
from popray.popmusic.pool import Job
from popray.popmusic.shared_state import SharedState
from popray.popmusic.trace import without_drafts
from popray.workers.in_process import InProcessPool


def outcomes_of(optimiser, subproblem, jobs):
    outcomes = []
    with closing(InProcessPool(jobs)) as pool:
        for _ in range(jobs):
            pool.submit(Job(optimiser, subproblem))
        assert pool.room == 0
        while len(outcomes) < jobs:
            outcomes += pool.collect(1.0)
        assert pool.room == jobs
    return outcomes


def test_jobs_run_at_once():
    first, second = outcomes_of(lambda both, *_: both.wait(30), threading.Barrier(2), 2)
    assert {first.change, second.change} == {0, 1}
    assert first.worker != second.worker


def test_the_state_does_not_change_while_a_thread_reads_it():
    shared, is_reading = SharedState(None), threading.Event()

    def read_twice(_, value):
        first = list(value)
        is_reading.set()
        time.sleep(0.05)
        return first, list(value)

    shared.replace([])
    with closing(InProcessPool(2)) as pool:
        pool.submit(Job(lambda seen, *_: seen, read_twice, shared=shared))
        is_reading.wait(30)
        with shared.changing():
            shared.value.append(1)
        assert pool.collect(30)[0].change == ([], [])


def test_an_optimisers_exception_is_the_outcomes_error():
    (outcome,) = outcomes_of(lambda *_: 1 / 0, None, 1)
    assert "ZeroDivisionError" in outcome.error


def test_closing_ends_a_job_that_has_time_left():
    began, seconds_left = threading.Event(), []

    def optimiser(subproblem, generator, budget):
        began.set()
        while not budget.expired:
            time.sleep(0.01)
        seconds_left.append(budget.seconds_left)

    with closing(InProcessPool(2)) as pool:
        pool.submit(Job(optimiser, None, seconds=100.0))
        began.wait(30)
    assert seconds_left[0] > 0


def test_an_instance_of_one_subproblem_is_raced_in_threads():
    instance = popray.read_instance("tests/data/tiny-4")
    result = popray.solve(instance, workers=2, time_limit=600, max_subproblems=3)
    workers = without_drafts(result.trace)["worker"].to_pylist()[1:-1]
    assert [worker.split()[0] for worker in workers] == ["thread"] * 3
    assert result.subproblems == 3


@pytest.mark.parametrize("preset", [None, "paper"])
def test_threads_give_the_plan_of_one_worker(preset):
    instance = popray.generate(16, seed=1, periods=4, contents=6, requests_per_server=15, family="tight")
    settings = {"preset": preset, "deterministic": True, "max_subproblems": 4}
    alone, threaded = (popray.solve(instance, workers=workers, **settings) for workers in (1, 2))
    assert all("thread" in worker for worker in without_drafts(threaded.trace)["worker"].to_pylist()[1:-1])
    assert (threaded.placement, threaded.cost) == (alone.placement, alone.cost)


def test_a_users_optimiser_runs_in_other_processes(capsys):
    def optimiser(neighbourhood, *_):
        print(os.getpid(), neighbourhood.gain(neighbourhood.held))

    popray.solve(popray.generate(20, periods=3), workers=2, optimiser=optimiser, max_subproblems=4)
    pids = capsys.readouterr().out.split()[::2]
    assert (len(pids), str(os.getpid()) in pids) == (4, False)
