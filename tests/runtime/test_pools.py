"""The pools' bookkeeping, with no Ray behind them."""

import math
import pickle
import subprocess
import sys
from queue import SimpleQueue

import pytest

from popray.errors import InputError, PoprayWarning
from popray.popmusic.pool import Job, Outcome
from popray.runtime import open_pool
from popray.runtime.hosted.spool import Spool
from popray.runtime.hybrid import HybridPool
from popray.runtime.messages import Done, Failed, Ready


def invert(number):
    return Job(number, lambda value, *_: 1 / value, number, (0,), 1.0, math.inf)


class IdleCrew:
    def __init__(self, report):
        self.report, self.jobs, self.closed = report, [], False

    def submit(self, job):
        self.jobs.append(job.number)

    def close(self):
        self.closed = True


@pytest.fixture
def hybrid():
    started = SimpleQueue()

    def start(report):
        started.put(crew := IdleCrew(report))
        return crew

    pool = HybridPool(start)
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
    script = "import sys, popray.runtime as r\nwith r.open_pool(1, patience=0): print('ray' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_no_workers_is_bad_input():
    with pytest.raises(InputError, match="at least 1"), open_pool(0):
        pass


def test_a_run_that_ends_within_its_patience_starts_no_crew():
    started = []
    pool = HybridPool(started.append)
    pool.start(math.inf)
    pool.submit(invert(2))
    assert [outcome.change for outcome in pool.collect(1)] == [0.5]
    pool.close()
    assert started == []


def test_jobs_go_to_actors_only_while_there_are_some(hybrid):
    pool, crew = hybrid
    crew.report(Ready(2))
    assert pool.collect(math.inf) == []
    assert (pool.workers, pool.room) == (2, 3)
    pool.submit(invert(1))
    assert (crew.jobs, pool.room) == ([1], 2)
    crew.report(Done(1, pickle.dumps(Outcome(1, "actor", 0.0, 1.0))))
    crew.report(Ready(0))
    assert [outcome.worker for outcome in pool.collect(0)] == ["actor"]
    pool.submit(invert(2))
    assert [outcome.worker for outcome in pool.collect(0)] == ["driver"]


def test_a_failed_crew_loses_its_jobs_and_warns_once(hybrid):
    pool, crew = hybrid
    crew.report(Ready(2))
    pool.collect(0)
    pool.submit(invert(1))
    for news in (Failed("no sockets"), Failed("stopped"), Done(1, b"too late")):
        crew.report(news)
    with pytest.warns(PoprayWarning, match="no sockets") as caught:
        assert [(outcome.number, outcome.lost) for outcome in pool.collect(0)] == [(1, True)]
    assert (len(caught), pool.workers, pool.room, crew.closed) == (1, 1, 1, True)


def test_the_spool_reuses_only_released_files(tmp_path):
    spool = Spool(tmp_path)
    parcels = {number: spool.pack(invert(number)) for number in (1, 2)}
    spool.release(1)
    parcels[3] = spool.pack(invert(3))
    assert [pickle.loads(parcels[number]).number for number in (2, 3)] == [2, 3]
    assert len(list(tmp_path.iterdir())) == 2


def test_a_spool_that_cannot_write_sends_the_job_itself(tmp_path):
    assert pickle.loads(Spool(tmp_path / "missing").pack(invert(4))).run("here").change == 0.25
