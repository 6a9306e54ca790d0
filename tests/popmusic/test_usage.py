from types import SimpleNamespace

import pytest

from popray.popmusic import usage
from popray.popmusic.pool import Outcome
from tests.popmusic.toy import FAST, Ring, ShuffledPool, driver_for


def test_the_shares_by_a_scripted_clock(monkeypatch):
    clock = SimpleNamespace(wall=0.0, cpu=0.0)
    monkeypatch.setattr(
        usage, "time", SimpleNamespace(monotonic=lambda: clock.wall, thread_time=lambda: clock.cpu)
    )

    def passes(wall, cpu):
        clock.wall, clock.cpu = clock.wall + wall, clock.cpu + cpu

    def pool(workers, is_driver, wall, cpu):
        return SimpleNamespace(
            workers=workers,
            collect=lambda _: passes(wall, cpu) or [Outcome(0, "", wall, held_up_driver=is_driver)],
        )

    meter = usage.Usage()
    passes(1, 1)
    meter.collect(pool(1, True, 3, 3), 0)  # the driver's own thread as a worker is not the driver
    with meter.saving():
        passes(2, 0.5)
    meter.collect(pool(4, False, 4, 0.2), 0)
    meter.dropped += 1
    assert meter.figures() == pytest.approx(
        {
            "search_seconds": 10,
            "worker_busy_share": 7 / (4 + 4 * 6),
            "driver_busy_share": (1.2 + 2) / 10,
            "checkpoint_share": 0.2,
            "worker_seconds_per_subproblem": 3.5,
            "driver_seconds_per_subproblem": 0.6,
            "conflicts": 1,
            "conflict_share": 0.5,
        }
    )


def test_a_paced_round_shares_out_the_time_that_is_left():
    pool = ShuffledPool(2)
    driver_for(Ring(300), strategies=FAST, paced=True, time_limit=1000).run(pool)
    seconds = [job.seconds for job in pool.submitted]
    assert seconds[0] == pytest.approx(2 * 1000 / (2 * 300 / 3), rel=0.02)
    assert seconds[-1] > 10 * seconds[0]  # no time has really passed
