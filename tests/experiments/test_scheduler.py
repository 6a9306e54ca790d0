import pytest

from popray.experiments.design import Run
from popray.experiments.progress import Forecast
from popray.experiments.scheduler import Scheduler
from tests.popmusic.toy import ShuffledPool


class Client:
    """Every run needs its instance's start."""

    def __init__(self):
        self.ended, self.failed = [], {}

    def job_for(self, task):
        assert not (isinstance(task, Run) and self.lacks_start(task))
        return (lambda *_: 0), task

    def lacks_start(self, run):
        return run.instance not in self.ended

    def succeed(self, task, answer):
        self.ended.append(task)

    def fail(self, run, error):
        self.failed[run] = error


def schedule(runs, pool):
    client = Client()
    Scheduler(client, runs).run(pool, lambda: False)
    return client


@pytest.mark.parametrize("workers", [1, 2, 7, 500])
def test_each_of_a_hundred_runs_ends_once_though_workers_die(workers):
    runs = [Run(instance, "s", seed) for seed in range(50) for instance in "ab"]
    pool = ShuffledPool(workers, lose={1, 9, 40})
    client = schedule(runs, pool)
    assert sorted(client.ended, key=str) == sorted([*runs, "a", "b"], key=str)
    assert max(map(len, pool.waits)) >= min(workers, 50)


def test_a_run_that_kills_every_worker_fails_alone():
    first, second = Run("a", "s", 1), Run("a", "s", 2)
    client = schedule([first, second], ShuffledPool(lose={2, 3, 4, 5}))
    assert client.ended == ["a", second]
    assert "died or hung 4 times" in client.failed[first]


def test_the_estimate_goes_by_limits_by_like_runs_and_by_size():
    manifest = {
        "instances": {"small": {"servers": 10}, "large": {"servers": 40}},
        "settings": {"timed": {"values": {"time_limit": 7}}, "free": {"values": {}}},
    }
    runs = [Run(instance, setting, 0) for instance in ("small", "large") for setting in ("timed", "free")]
    forecast = Forecast(manifest, runs)
    assert forecast.seconds_left({}, 2) is None
    forecast.learn(runs[1], 3.0)
    forecast.close(runs[1])
    assert forecast.seconds_left({runs[0]: 2.0}, 2) == pytest.approx((5 + 7 + 12) / 2)
    assert forecast.seconds_left({runs[3]: 1.0}, 8) == pytest.approx(11)
