"""The pools' bookkeeping, with no Ray behind them."""

import math
import pickle
import subprocess
import sys
from queue import SimpleQueue

import pytest

from popray.errors import InputError, PoprayError, PoprayWarning
from popray.popmusic.pool import Job, Outcome
from popray.run.settings import Settings
from popray.runtime import cluster, open_pool
from popray.runtime.hosted.spool import Spool
from popray.runtime.hybrid import HybridPool
from popray.runtime.messages import Done, Failed, Lost, Ready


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


def test_late_and_repeated_results_are_dropped(hybrid):
    pool, crew = hybrid
    crew.report(Ready(2))
    pool.collect(0)
    pool.submit(invert(1))
    pool.submit(invert(2))
    done = Done(2, pickle.dumps(Outcome(2, "actor", 0.0)))
    for news in (Lost(1, "actor"), Done(1, b"too late"), done, done, Lost(2, "actor")):
        crew.report(news)
    assert [(outcome.number, outcome.lost) for outcome in pool.collect(0)] == [(1, True), (2, False)]
    assert pool.room == 3


def joined():
    crews = []

    def start(report):
        report(Ready(0))
        crews.append(IdleCrew(report))
        return crews[0]

    pool = cluster.ClusterPool(start)
    pool.join()
    return pool, crews[0]


def test_on_a_cluster_the_driver_works_only_after_a_wait_and_a_warning(monkeypatch):
    pool, crew = joined()
    monkeypatch.setattr(cluster, "WAITING_SECONDS", 1e6)
    assert (pool.collect(0), pool.room) == ([], 0)
    monkeypatch.setattr(cluster, "WAITING_SECONDS", 0)
    with pytest.warns(PoprayWarning, match="this process works until"):
        pool.collect(0)
    pool.submit(invert(2))
    crew.report(Ready(1))
    assert [outcome.worker for outcome in pool.collect(0)] == ["driver"]
    pool.submit(invert(3))
    assert crew.jobs == [3]


def test_a_cluster_on_which_no_worker_can_start_ends_the_run():
    pool, crew = joined()
    crew.report(Failed("No module named 'numba'"))
    with pytest.raises(PoprayError, match=r"numba.*dependencies"):
        pool.collect(0)


def test_a_cluster_that_is_lost_later_leaves_the_run_to_the_driver():
    pool, crew = joined()
    crew.report(Ready(1))
    pool.collect(0)
    pool.submit(invert(1))
    crew.report(Failed("the head is gone"))
    with pytest.warns(PoprayWarning, match="the head is gone"):
        assert [outcome.lost for outcome in pool.collect(0)] == [True]
    assert pool.room == 1


@pytest.mark.parametrize("address", ["", "local", "head", "ray://head:10001", "http://me:secret@head:8265"])
def test_an_address_that_is_not_a_heads_is_refused_and_not_repeated(address):
    with pytest.raises(InputError, match="HOST:PORT") as caught:
        Settings(address=address)
    assert "secret" not in str(caught.value)


def test_the_spool_reuses_only_released_files(tmp_path):
    spool = Spool(tmp_path)
    parcels = {number: spool.pack(invert(number)) for number in (1, 2)}
    spool.release(1)
    parcels[3] = spool.pack(invert(3))
    assert [pickle.loads(parcels[number]).number for number in (2, 3)] == [2, 3]
    assert len(list(tmp_path.iterdir())) == 2


def test_a_spool_that_cannot_write_sends_the_job_itself(tmp_path):
    assert pickle.loads(Spool(tmp_path / "missing").pack(invert(4))).run("here").change == 0.25
