"""How the driver shares its time among strategies. All seconds here are scripted."""

import json
import math
import random
from collections import Counter
from dataclasses import replace

import pytest

from popray.popmusic.driver import Driver
from popray.popmusic.pool import Outcome
from popray.popmusic.portfolio import Portfolio, Strategy, StrategyRecord
from popray.solving.checkpoint.contents import saved_state, snapshot_of
from popray.solving.settings import Settings
from tests.popmusic.toy import Ring, ShuffledPool, driver_for


def gaining(parts, generator, budget):
    return parts


def also_gaining(parts, generator, budget):
    return parts


def failing(parts, generator, budget):
    return None


class ScriptedPool(ShuffledPool):
    """Each job reports the seconds that `seconds_of` gives for it."""

    def __init__(self, seconds_of, workers=1):
        super().__init__(workers)
        self.seconds_of = seconds_of

    def collect(self, timeout):
        job = self.running.pop(0)
        return [Outcome(job.number, "toy", self.seconds_of(job), change=job.run("toy").change)]

    @property
    def optimisers(self):
        return [job.optimiser for job in self.submitted]


def driver_with(*optimisers, **rules):
    strategies = tuple(Strategy(optimiser.__name__, optimiser) for optimiser in optimisers)
    return driver_for(Ring(30), strategies=strategies, refill_queue=True, **{"max_subproblems": 200} | rules)


def time_shares(portfolio, jobs, turns=600):
    """`jobs` has each strategy's gain and seconds."""
    spent = [0.0] * len(jobs)
    for _ in range(turns):
        gain, seconds = jobs[index := portfolio.next()]
        portfolio.credit(index, gain, seconds)
        spent[index] += seconds
    return [seconds / sum(spent) for seconds in spent]


def fresh(count):
    return Portfolio([StrategyRecord() for _ in range(count)])


def test_the_only_strategy_that_gains_gets_most_of_the_time_and_none_is_abandoned():
    quick, gainful, slow = time_shares(fresh(3), [(0, 0.5), (1, 1), (0, 4)])
    assert gainful > 0.7
    assert min(quick, slow) > 0.05


def test_gain_is_counted_per_second_and_not_per_subproblem():
    large_but_slow, small_but_quick = time_shares(fresh(2), [(5, 20), (1, 1)])
    assert small_but_quick > 2 * large_but_slow


def test_while_nothing_gains_the_time_is_shared_equally():
    assert time_shares(fresh(3), [(0, 1), (0, 2), (0, 5)]) == pytest.approx([1 / 3] * 3, abs=0.01)


def test_the_time_follows_when_another_strategy_begins_to_gain():
    portfolio = fresh(2)
    time_shares(portfolio, [(100, 1), (0, 1)])
    assert time_shares(portfolio, [(0, 1), (1, 1)], turns=200)[1] > 0.7


def test_the_driver_sends_most_jobs_to_the_strategy_that_gains_and_records_each():
    driver, pool = driver_with(failing, gaining), ShuffledPool(3)
    driver.run(pool)
    jobs = Counter(job.optimiser for job in pool.submitted)
    assert jobs[gaining] > 4 * jobs[failing] > 40
    records = [(record.subproblems, record.gain) for record in driver.state.strategies]
    assert records == [(jobs[failing], 0), (jobs[gaining], 1000 - driver.problem.cost)]


def test_a_strategy_has_its_own_size_and_way_to_extract():
    wide = Strategy("wide", failing, tuple, size_factor=4, most_parts=10)
    pool = ShuffledPool()
    driver_for(Ring(30), strategies=(Strategy(), wide)).run(pool)
    assert {(type(job.subproblem), len(job.subproblem)) for job in pool.submitted} == {(list, 3), (tuple, 10)}


def test_a_failure_takes_as_many_parts_out_of_the_queue_as_its_strategy_settles():
    driver = driver_for(Ring(60), strategies=(Strategy(size_factor=4, settles=7),))
    driver.run(ShuffledPool())
    assert 60 // 7 < driver.counts.subproblems <= 60 // 4


@pytest.mark.parametrize(
    ("settings", "width", "is_thorough", "settled"),
    [
        ({}, 3, True, 1),
        ({}, 12, True, 7),
        ({"time_limit": 9}, 12, True, 1),
        ({"time_limit": 9}, 30, False, math.inf),
        ({"variant": "fast"}, 3, True, math.inf),
        ({"variant": "fast"}, 3, False, 1),
    ],
)
def test_what_a_failure_settles_follows_from_the_settings(settings, width, is_thorough, settled):
    assert Settings(**settings).parts_settled(width, 3, 30, is_thorough) == settled


def test_neighbourhoods_narrow_so_that_many_workers_get_one():
    pool = ShuffledPool(10)
    driver_for(Ring(100), strategies=(Strategy(size_factor=30),)).run(pool)
    assert max(len(job.subproblem) for job in pool.submitted) == 20


def test_measured_seconds_count_only_if_the_settings_say_so():
    def choices(seconds_of, measures_time):
        pool = ScriptedPool(seconds_of)
        driver_with(gaining, also_gaining, measures_time=measures_time).run(pool)
        return pool.optimisers

    def one_is_slow(job):
        return 1.0 if job.optimiser is gaining else 0.1

    assert choices(one_is_slow, True).count(gaining) < 20
    assert choices(one_is_slow, False) == choices(lambda job: random.Random(job.number).random(), False)
    assert choices(one_is_slow, False).count(gaining) == pytest.approx(100, abs=2)


def test_no_strategy_is_starved_when_jobs_take_far_less_than_was_guessed():
    """The guess is charged when a job is sent and refunded when it ends, when the shares have moved."""
    rng = random.Random(0)

    def sometimes(parts, generator, budget):
        return parts if rng.random() < 0.3 else None

    def other_times(parts, generator, budget):
        return sometimes(parts, generator, budget)

    pool = ScriptedPool(lambda job: 0.001, workers=4)
    driver_with(sometimes, other_times, measures_time=True, max_subproblems=600).run(pool)
    for start in range(0, 600, 100):
        assert len(set(pool.optimisers[start : start + 100])) == 2


class SavedRing(Ring):
    def save(self):
        return {}


def test_the_records_and_the_strategies_of_running_jobs_survive_a_checkpoint():
    driver = driver_with(failing, gaining)
    driver = Driver(SavedRing(30), driver.settings, 0.0, lambda progress: progress.subproblems == 40)
    driver.run(ShuffledPool(4))
    snapshot = snapshot_of(driver.state, driver.problem, 1.0, False)
    state = saved_state(snapshot._replace(values=json.loads(json.dumps(snapshot.values))))
    assert any(claim.strategy for claim in driver.state.claims.values())
    assert (state.claims, state.strategies) == (driver.state.claims, driver.state.strategies)

    pool, expected = ShuffledPool(4), [(failing, gaining)[claim.strategy] for claim in state.claims.values()]
    Driver(
        driver.problem, replace(driver.settings, max_subproblems=50), 0.0, lambda _: None, state=state
    ).run(pool)
    assert [job.optimiser for job in pool.submitted[: len(expected)]] == expected
    assert sum(record.subproblems for record in state.strategies) == 50


def test_a_run_can_be_resumed_without_the_strategy_of_a_running_job():
    driver = driver_with(failing, gaining)
    driver = Driver(Ring(30), driver.settings, 0.0, lambda progress: progress.subproblems == 40)
    driver.run(ShuffledPool(4))
    assert any(claim.strategy for claim in driver.state.claims.values())

    pool, settings = ShuffledPool(4), driver_with(also_gaining, max_subproblems=50).settings
    assert (
        Driver(driver.problem, settings, 0.0, lambda _: None, state=driver.state).run(pool)
        == "max_subproblems"
    )
    assert {job.optimiser for job in pool.submitted} == {also_gaining}


@pytest.mark.parametrize(("measures_time", "first"), [(True, also_gaining), (False, gaining)])
def test_against_the_clock_the_quickest_strategy_begins(measures_time, first):
    strategies = Strategy("wide", gaining, size_factor=4), Strategy("narrow", also_gaining)
    pool = ScriptedPool(lambda job: 0.001)
    driver_for(Ring(30), strategies=strategies, measures_time=measures_time, max_subproblems=1).run(pool)
    assert pool.optimisers == [first]
