import pytest

from popray.experiments.design import RunKey
from popray.experiments.progress import RemainingTimeEstimator
from popray.experiments.scheduler import Scheduler
from popray.popmusic.pool import Job
from tests.popmusic.toy import ShuffledPool


class SchedulerClient:
    """Every run needs its instance's start."""

    def __init__(self):
        self.ended, self.failed = [], {}

    def job_for(self, task):
        assert not (isinstance(task, RunKey) and self.lacks_start(task))
        return Job(lambda *_: 0, task)

    def lacks_start(self, run):
        return run.instance not in self.ended

    def on_success(self, task, answer):
        self.ended.append(task)

    def on_failure(self, run, error):
        self.failed[run] = error


def schedule(runs, pool):
    client = SchedulerClient()
    Scheduler(client, runs).run(pool, lambda: False)
    return client


@pytest.mark.parametrize("workers", [1, 2, 7, 500])
def test_each_of_a_hundred_runs_ends_once_though_workers_die(workers):
    runs = [RunKey(instance, "s", seed) for seed in range(50) for instance in "ab"]
    pool = ShuffledPool(workers, lose={1, 9, 40})
    client = schedule(runs, pool)
    assert sorted(client.ended, key=str) == sorted([*runs, "a", "b"], key=str)
    assert max(map(len, pool.waits)) >= min(workers, 50)


def test_a_run_that_kills_every_worker_fails_alone():
    first, second = RunKey("a", "s", 1), RunKey("a", "s", 2)
    client = schedule([first, second], ShuffledPool(lose={2, 3, 4, 5}))
    assert client.ended == ["a", second]
    assert "died or hung 4 times" in client.failed[first]


def test_the_estimate_goes_by_limits_by_like_runs_and_by_size():
    manifest = {
        "instances": {"small": {"servers": 10}, "large": {"servers": 40}},
        "settings": {"timed": {"values": {"time_limit": 7}}, "free": {"values": {}}},
    }
    runs = [RunKey(instance, setting, 0) for instance in ("small", "large") for setting in ("timed", "free")]
    estimator = RemainingTimeEstimator(manifest, runs)
    assert estimator.seconds_left({}, 2) is None
    estimator.record_duration(runs[1], 3.0)
    estimator.mark_ended(runs[1])
    assert estimator.seconds_left({runs[0]: 2.0}, 2) == pytest.approx((5 + 7 + 12) / 2)
    assert estimator.seconds_left({runs[3]: 1.0}, 8) == pytest.approx(11)
