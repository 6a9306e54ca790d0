"""The settings that the paper leaves as future work."""

from collections import Counter

import pytest

import popray
from popray.solving.settings import Settings
from tests.popmusic.toy import FAST, Ring, ShuffledPool, driver_for


def with_a_last_gain(**rules):
    driver = driver_for(Ring(10), **rules)
    driver.problem.gains[list(driver.seeds)[-1]] = 1
    driver.run(ShuffledPool())
    return driver.problem


def test_the_fast_variant_never_seeds_a_part_of_a_failure():
    problem = with_a_last_gain(strategies=FAST)
    failed = set()
    for parts in problem.extracted:
        assert parts[0] not in failed
        failed |= set(parts)
    assert failed == set(range(10))


def test_the_slow_variant_tries_every_part_again_after_a_gain():
    assert Counter(with_a_last_gain(gain_requeues_all=True).seeds) == dict.fromkeys(range(10), 2)


@pytest.mark.parametrize(("share", "subproblems"), [(0.0009, 13), (0.0011, 10)])
def test_a_gain_below_the_least_is_kept_but_puts_nothing_back(share, subproblems):
    problem = with_a_last_gain(least_gain=share)
    assert (problem.cost, len(problem.extracted)) == (999, subproblems)


@pytest.mark.parametrize("parts", [3, 100])
def test_a_far_part_is_free_and_far_if_any_is(parts):
    problem, pool = Ring(parts), ShuffledPool(4)
    driver_for(problem, far_part=True, strict=True).run(pool)
    for seed, near, far in problem.extracted:
        assert near == (seed + 1) % parts
        assert min((far - seed) % parts, (seed - far) % parts) >= (12 if parts == 100 else 1)
    for running in pool.waits:
        assert max(Counter(part for parts in running for part in parts).values()) == 1


@pytest.mark.parametrize(("rule", "r"), [("sqrt(n)", 16), ("1.5 * log(n)", 12), ("0.1*n", 26), ("0*n", 2)])
def test_r_follows_its_rule(rule, r):
    assert Settings(r_rule=rule).r_for(256) == r


@pytest.mark.parametrize(
    "settings",
    [
        {"r_rule": "n**n"},
        {"r_rule": 3},
        {"r": 2, "r_rule": "n"},
        {"least_gain": 5},
        {"variant": "x"},
        {"far_part": 1},
    ],
)
def test_a_bad_setting_is_refused(settings):
    with pytest.raises(popray.InputError):
        Settings.of(settings)


def test_the_settings_reach_the_search_and_survive_a_resume(tmp_path):
    instance = popray.generate(16, seed=1, contents=5, periods=6, requests_per_server=8)
    given = {
        "r_rule": "sqrt(n)",
        "far_part": True,
        "variant": "slow",
        "least_gain": 1e-9,
        "deterministic": True,
    }
    quick = {"workers": 1, "preset": "paper", "iterations": 1}
    whole = popray.solve(instance, subproblems_per_part=0.5, **given, **quick)
    assert (whole.subproblems, whole.stop, max(whole.trace["parts"].to_pylist())) == (8, "max_subproblems", 4)
    popray.solve(instance, max_subproblems=3, checkpoint=tmp_path / "c", **given, **quick)
    resumed = popray.solve(
        instance, subproblems_per_part=0.5, checkpoint=tmp_path / "c", resume=True, workers=1
    )
    assert (resumed.settings, resumed.cost) == (whole.settings, whole.cost)


def test_a_neighbourhood_that_has_mostly_left_the_queue_shrinks():
    driver = driver_for(ring := Ring(40), size=10, strategies=FAST, smallest=2)
    driver.seeds.discard(range(40))
    driver.seeds.add([1, 0, 2])
    driver.run(ShuffledPool())
    assert ring.extracted == [[1, 2, 0, 3, 39, 4]]
